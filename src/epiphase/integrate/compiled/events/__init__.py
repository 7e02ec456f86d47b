"""Events on the compiled path: finding where a condition changes, and making the jumps."""

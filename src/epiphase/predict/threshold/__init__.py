"""The disease-free state, and R0 as the threshold of its stability."""

"""The compiled engine: two integrators that advance many runs at once, one in each vector lane."""

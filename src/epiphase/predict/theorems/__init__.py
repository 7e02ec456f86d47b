"""Theorems made executable: hypotheses, weights and Lyapunov functions, checked numerically."""

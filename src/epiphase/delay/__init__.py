"""Delay kernels, and the linear ODEs that stand for them."""

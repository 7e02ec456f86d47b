"""Equivalent forms of a model that an integrator can follow where the written one cannot be."""

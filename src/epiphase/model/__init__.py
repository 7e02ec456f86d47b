"""Equations: parse, check, evaluate and differentiate; the built-in model files."""

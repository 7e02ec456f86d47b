"""Expressions: parse, resolve, evaluate, differentiate and typeset them."""

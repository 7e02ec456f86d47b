"""Rates that jump in time: time series, and the jumps and cycles of an expression."""

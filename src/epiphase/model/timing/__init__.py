"""Rates that jump in time: time series, and the jumps, pulses and cycles of an expression."""

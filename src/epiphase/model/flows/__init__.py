"""Flows between compartments: their file, the equations that follow, and Erlang stages."""

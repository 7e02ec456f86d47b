"""A study file and its tables, turned into parameter arrays for any block of points."""

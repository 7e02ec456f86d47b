"""A model with numbers in it: rates, Jacobians and their structure, for a batch of points."""

"""A model's events for a batch of points: when they fire, and what they do to a state."""

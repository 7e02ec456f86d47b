"""From the tables that a study names to one number for each group, or pair of groups."""

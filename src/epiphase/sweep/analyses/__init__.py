"""What is stored about each point. A module has `variables(study)` and `compute(context)`."""

"""What every other package may use: errors, array types, outcomes and solver settings."""

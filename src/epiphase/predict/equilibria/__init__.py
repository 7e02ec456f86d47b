"""Endemic equilibria and saddles, and the stability of any equilibrium."""

"""The uninfected followed in time, and a vanishingly small seed of infection among them."""

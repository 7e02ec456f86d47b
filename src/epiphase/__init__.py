"""Phase diagrams of multi-group epidemic models."""

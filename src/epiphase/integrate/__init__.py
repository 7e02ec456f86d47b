"""Initial value problems: the methods, their step control and the scaling of troughs."""

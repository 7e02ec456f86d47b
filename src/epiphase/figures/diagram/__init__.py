"""The flow diagram of a model: its arrows, their labels, and where each goes on the page."""

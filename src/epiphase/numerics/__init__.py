"""General numerical methods for batches of problems. Nothing here knows of epidemics."""

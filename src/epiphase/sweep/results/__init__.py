"""A study's folder of results: its lock, summary and table, and checking what it holds."""

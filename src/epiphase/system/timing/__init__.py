"""The analyses behind `system/forcing.py`."""

"""What was observed: the long-run outcome of each run. This never imports `epiphase.predict`."""

"""Parameters that a study gives as time series."""

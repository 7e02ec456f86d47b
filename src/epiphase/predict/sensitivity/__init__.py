"""How R0 depends on the parameters: elasticities, critical values and calibration."""

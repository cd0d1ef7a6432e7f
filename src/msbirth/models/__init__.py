"""Sensors, priors and motion, and the scan that binds them to measurements."""

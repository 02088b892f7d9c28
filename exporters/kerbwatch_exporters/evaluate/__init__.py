"""Measure detectors, alerts and baselines against a user's labels."""

"""Measurements and conditions, from their loading to a run's results."""

"""Queries on measurements and conditions."""

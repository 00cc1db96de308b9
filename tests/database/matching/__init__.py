"""Matching the map to an accurate layer, and reviewing the pairs."""

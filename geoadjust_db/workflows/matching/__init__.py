"""Matching from start to end: read the accurate layer, search, and keep the pairs."""

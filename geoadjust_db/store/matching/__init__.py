"""Queries of matching: the map near a layer, and the pairs."""

"""Bringing features into the map, replacing them and removing them."""

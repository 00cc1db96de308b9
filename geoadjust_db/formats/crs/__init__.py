"""Coordinate reference systems, and the pipelines and grids between their datums."""

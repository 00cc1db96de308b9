"""Queries on control points, epochs, surveys and datums."""

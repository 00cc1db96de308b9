"""Queries of the side tools."""

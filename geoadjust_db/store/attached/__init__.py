"""Queries on attached tables."""

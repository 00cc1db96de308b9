"""Queries on runs: requesting them, what their tiles read and write, and their results."""

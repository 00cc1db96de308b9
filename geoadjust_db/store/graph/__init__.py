"""Queries that read and edit nodes, edges, faces and features, and read users' own tables."""

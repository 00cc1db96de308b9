"""Control points, link tables, epochs and datums."""

"""Building the graph from geometries."""

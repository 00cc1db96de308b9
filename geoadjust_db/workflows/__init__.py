"""Each job on the map from start to end: files, graph and store put together."""

"""The solver: a tile's nodes and edges in, their shifts out. Arrays only, and no database."""

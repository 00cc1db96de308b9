"""Find the pairs between a map and an accurate layer. Arrays only, and no database.

A "point" is a point or vertex of that layer, and a "node" is one of the map. `search.py` shows the
order of the steps.
"""

"""The search for pairs, on arrays."""

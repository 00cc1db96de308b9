"""The shift field on arrays."""

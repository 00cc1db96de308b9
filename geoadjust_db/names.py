"""What holds for the names of points, epochs, surveys, districts and layers, and for numbers."""

LONGEST_NAME = 1000
"""In bytes of UTF-8. An entry of a PostgreSQL index holds 2,704, and a survey's has two names."""

"""Files of map layers: finding, reading and writing them, and their attributes."""

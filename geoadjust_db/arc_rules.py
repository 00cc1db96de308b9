"""The limits on arcs. SQL gets the same."""

from math import radians

CHORD_TOLERANCE = 0.001
"""In metres: the most that the chords which stand for an arc leave it."""

LONGEST_STEP = 0.1
"""In radians: the most of an arc that one chord stands for."""

DECIMALS = 7
"""Of the chords' corners, so that the last bit of a sine cannot part two neighbours."""

LARGEST_HALF_ANGLE = radians(120)
"""A larger arc would magnify each move of its ends. It is cut in two."""

LARGEST_OVERLAP = 0.05
"""In metres: by so much an arc may cross an edge that it meets, as Swiss rules allow."""

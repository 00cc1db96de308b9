"""What a draft notes about each of its nodes. SQL reads the bits by the same names."""

from enum import IntEnum


class NodeFlag(IntEnum):
    EXTRAPOLATED = 1
    FAR_FROM_CONTROL = 2
    DRAGGED = 4
    ON_STRAIGHT = 8
    ON_HELD_AREA = 16
    IN_CONDITION = 32
    TIED = 64
    PLACED_TWICE = 128
    ON_ARC = 256

"""The paper's rule for the spacing of contours along a cross profile.

`left` and `right` are the spacings of the same contours on the two fall lines, along the last axis.
"""

from geoadjust_db.arrays import Floats


def provisional_spacings(profile_length: Floats | float, left: Floats, right: Floats) -> Floats:
    """S/2 · (l/Σl + r/Σr)."""
    return profile_length * (_shares(left) + _shares(right)) / 2


def final_spacings(
    profile_length: Floats | float, left: Floats, right: Floats, to_left: Floats, to_right: Floats
) -> Floats:
    """α · S/Σα, in which the nearer fall line counts for more.

    `to_left` and `to_right` are the distances to the fall lines along the provisional contours.
    """
    weighted = (to_right * _shares(left) + to_left * _shares(right)) / (to_left + to_right)
    return profile_length * _shares(weighted)


def _shares(spacings: Floats) -> Floats:
    return spacings / spacings.sum(axis=-1, keepdims=True)

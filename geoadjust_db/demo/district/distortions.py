"""Made-up errors of a map. As sums of waves, they follow no model that is fitted to them."""

import numpy as np

from geoadjust_db.arrays import Floats

KINDS = ("smooth", "rough", "noisy")

_NOISE = 0.1  # metres per axis


def distortion(kind: str, xy: Floats, random: np.random.Generator, size: float = 1.9) -> Floats:
    """(n, 2), with a root mean square length of about `size` metres.

    Smooth has waves of 700 to 3,000 m, and rough of 40 to 4,000 m. Noisy is smooth, with a further
    error of 10 cm for each node alone.
    """
    if kind == "rough":
        lengths = np.exp(random.uniform(np.log(40), np.log(4000), 120))
        heights = lengths**0.6
    else:
        heights = lengths = random.uniform(700, 3000, 12)
    heights = size * heights / np.linalg.norm(heights)
    bearings = random.uniform(0, 2 * np.pi, len(lengths))
    waves = 2 * np.pi / lengths * np.array([np.cos(bearings), np.sin(bearings)])
    along = (xy - xy.mean(axis=0)) @ waves
    phases = random.uniform(0, 2 * np.pi, (2, len(lengths)))
    shift = np.column_stack([np.sin(along + phase) @ heights for phase in phases])
    return shift + random.normal(0, _NOISE, xy.shape) * (kind == "noisy")

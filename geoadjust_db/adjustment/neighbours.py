"""The observations that keep a node in place among its neighbours."""

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.network import Network, design_matrix, rows_per_axis
from geoadjust_db.arrays import NONE, Floats, Ints, largest_of_each, length, offsets_of
from geoadjust_db.settings import Settings

_TO_THE_LEFT = np.array([-1, 1])


def neighbour_rows(network: Network, settings: Settings) -> sparse.csr_array:
    """The design matrix, each row divided by its σ. All of its observations are zero."""
    first, second = network.survey[network.edges.T]
    graphic = (first == NONE) | (second == NONE)
    levers = network.levers()
    observed = graphic | (first == second) | (levers > 1)
    sigma = np.where(graphic, settings.graphic_edge_sigma, settings.survey_edge_sigma) / levers
    return edge_rows(network.xy, network.edges[observed], sigma[observed], settings)


def edge_rows(xy: Floats, edges: Ints, sigma: Floats, settings: Settings) -> sparse.csr_array:
    if settings.neighbours == "none":
        edges, sigma = edges[:0], sigma[:0]
    if settings.neighbours == "distances_angles":
        # These leave a row of parcels free to bend. With the edge's own σ they would smooth the
        # steps of the interpolated control shifts less than differences do.
        distances = _distances(xy, edges, sigma / 2)
        return sparse.vstack([distances, _angles(xy, edges, sigma)], format="csr")
    return rows_per_axis(edges, np.outer(1 / sigma, [1, -1]), len(xy))


def _distances(xy: Floats, edges: Ints, sigma: Floats) -> sparse.csr_array:
    chord = xy[edges[:, 1]] - xy[edges[:, 0]]
    along = chord / (length(chord) * sigma)[:, None]
    return design_matrix(edges, np.stack([-along, along], axis=1), len(xy))


def _angles(xy: Floats, edges: Ints, sigma: Floats) -> sparse.csr_array:
    """At a node with n edges, the n − 1 angles between adjacent ones; the widest is left out.

    An edge of length l turns by ν · (difference of shifts) / l, with its unit normal ν. An angle's
    σ is the root mean square of σ / l over its two edges.
    """
    node, other = np.concatenate([edges, edges[:, ::-1]]).T
    chord = xy[other] - xy[node]
    bearing = np.arctan2(chord[:, 1], chord[:, 0])
    order = np.lexsort([bearing, node])
    node, other, chord, bearing = node[order], other[order], chord[order], bearing[order]
    turning = chord[:, ::-1] * _TO_THE_LEFT / length(chord)[:, None] ** 2
    turn_sigma = np.tile(sigma, 2)[order] / length(chord)

    bounds = offsets_of(np.bincount(node))
    following = np.arange(len(node)) + 1
    following = np.where(following == bounds[node + 1], bounds[node], following)
    opening = ((bearing[following] - bearing) % (2 * np.pi)).round(9)
    one = np.delete(np.arange(len(node)), largest_of_each(node, opening))
    two = following[one]
    factors = np.stack([turning[one] - turning[two], -turning[one], turning[two]], axis=1)
    factors /= np.hypot(turn_sigma[one], turn_sigma[two])[:, None, None] / np.sqrt(2)
    return design_matrix(np.column_stack([node[one], other[one], other[two]]), factors, len(xy))

"""Schiffner's bundle of parallel lines as conditions on their nodes.

A node on line i lies Fᵢ + k·Sᵢ from the bundle's base, where F sums the fixed gaps between them and
S the scalable ones. Direction, position and the scale k are no unknowns of their own here. The base
runs through the ends of the longest line, and k is read off a node of the line with the largest S:

    offset(node) − Fᵢ = Sᵢ / Sᵣ · (offset(that node) − Fᵣ)
"""

import numpy as np

from geoadjust_db.adjustment.observations.equations import Equations, Term
from geoadjust_db.adjustment.observations.quantities import Offsets
from geoadjust_db.arrays import Floats, Ints, Mask, expand, length, offsets_of


def bundle_equations(
    owner: int, xy: Floats, nodes: Ints, sizes: Ints, gaps: Floats, scalable: Mask
) -> Equations:
    """`nodes` holds one line after another. The rest is per line; a gap lies before its line."""
    bounds = offsets_of(sizes)
    ends = np.column_stack([nodes[bounds[:-1]], nodes[bounds[1:] - 1]])
    base = int(length(xy[ends[:, 1]] - xy[ends[:, 0]]).argmax())
    fixed, scaled = np.cumsum(gaps * ~scalable), np.cumsum(gaps * scalable)
    line, _ = expand(sizes)
    fixed, scaled = (fixed - fixed[base])[line], (scaled - scaled[base])[line]

    start, end = np.broadcast_to(ends[base], (len(nodes), 2)).T
    triples = np.column_stack([start, nodes, end])
    if Offsets(triples).values(xy) @ (fixed + scaled) < 0:  # the lines follow to the right
        triples = triples[:, ::-1]

    ruler = int(np.abs(scaled).argmax())
    share = scaled / (scaled[ruler] or 1.0)
    each = np.arange(len(nodes))
    on_ruler = Offsets(triples[np.full(len(nodes), ruler)])
    terms = Term(Offsets(triples), each, np.ones(len(nodes))), Term(on_ruler, each, -share)
    return Equations(
        np.full(len(nodes), owner), fixed - share * fixed[ruler], np.ones(len(nodes)), terms
    )


def joined_bundles(bundles: list[Equations]) -> Equations:
    """With one term for all, so that evaluating them needs no loop over the bundles."""
    whole = Equations.joined(bundles)
    triples = [term.quantity.triples for term in whole.terms if isinstance(term.quantity, Offsets)]
    term = Term(
        Offsets(np.vstack(triples)),
        np.concatenate([term.equation for term in whole.terms]),
        np.concatenate([term.factor for term in whole.terms]),
    )
    return Equations(whole.owner, whole.target, whole.scale, (term,))

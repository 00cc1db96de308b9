"""Stitching on arrays, judged by shapely on the polygons that the edit would write."""

import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support.geometry import crossings
from support.maps import ORIGIN

from geoadjust_db.arrays import NONE, length
from geoadjust_db.topology.edit import edit_nodes, noded_alone
from geoadjust_db.topology.graph import Surroundings
from geoadjust_db.topology.rings import polygons_of
from geoadjust_db.topology.seams import LIMIT
from geoadjust_db.topology.stitching import Block, stitch

TOLERANCE = 0.001
NO_PAIRS = np.empty((0, 2), np.int64)


def stitched(staying, leaving, block, pinned_at=(), rejected_at=()):
    """The outcome, the polygons that stay as they are then, and the edit."""
    staying, leaving, block = (np.array(some, object) for some in (staying, leaving, block))
    features, xy = noded_alone(np.append(staying, leaving), TOLERANCE)
    edges, ids = np.unique(np.sort(features.segments()), axis=0), np.arange(len(features))
    sides = np.full(edges.shape, NONE)
    around = Surroundings(
        np.arange(len(xy)), xy, np.arange(len(edges)), edges, sides, ids[:0], ids[:0], ids, features
    )
    removed, (shapes, vertices) = ids >= len(staying), noded_alone(block, TOLERANCE)
    pinned = np.array([tuple(one) in pinned_at for one in xy])
    rejected = [[length(of - place).argmin() for of in (xy, vertices)] for place in rejected_at]
    noded = Block(shapes, vertices, NO_PAIRS, np.array(rejected, np.int64).reshape(-1, 2))
    done = stitch(around, removed, ids >= 0, noded, pinned, TOLERANCE)
    after = polygons_of(*done.stitches.applied(features, around.node_ids, xy))[~removed]
    return done, after, edit_nodes(around, block, removed, TOLERANCE, len(xy), done.stitches)


def grid(random, noise):
    """Twice the same 5 by 5 parcels. Each side gets vertices of its own in each, near its line."""
    corners = np.mgrid[:6, :6].T * 20 + random.uniform(-4, 4, (6, 6, 2)) + ORIGIN

    def drawn(corners):
        sides = {}

        def side(start, end):
            if start > end:
                return side(end, start)[::-1]
            if (start, end) not in sides:
                along = np.sort(random.uniform(0.1, 0.9, (random.integers(4), 1)), axis=0)
                inner = corners[start] + along * (corners[end] - corners[start])
                across = (corners[end] - corners[start])[::-1] * [1, -1] / 20
                inner += random.uniform(-noise, noise, (len(along), 1)) * across
                sides[start, end] = [corners[start], *inner, corners[end]]
            return sides[start, end]

        rings = [[(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in np.ndindex(5, 5)]
        return np.array(
            [
                shapely.Polygon([xy for k in range(4) for xy in side(ring[k - 1], ring[k])[1:]])
                for ring in rings
            ]
        )

    return drawn(corners + random.uniform(-noise, noise, corners.shape)), drawn(corners)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([0.0005, 0.003, 0.05, 0.2, 1.5]))
def test_no_neighbour_is_damaged_and_a_small_misfit_leaves_no_gap_or_overlap(seed, noise):
    random = np.random.default_rng(seed)
    old, new = grid(random, noise)
    inside = random.random(25) < 0.5  # with holes, corners that touch, and the map's border
    if not (shapely.is_valid([old, new]).all() and 0 < inside.sum() < 25):
        return
    done, after, edit = stitched(old[~inside], old[inside], new[inside])

    assert shapely.is_valid(after).all() and shapely.coverage_is_valid(after)
    assert (shapely.hausdorff_distance(after, old[~inside]) <= LIMIT).all()
    assert not crossings(edit.wires.xy, edit.wires.edges.segments())
    if noise <= 0.2:
        assert len(done.open_edges) == len(edit.crossings) == len(edit.merged) == 0
        drawn = edit.features
        written = polygons_of(drawn.shapes.with_nodes(np.arange(len(drawn.xy))), drawn.xy)
        assert (shapely.hausdorff_distance(written, new[inside]) < 1e-8).all()
        whole = shapely.union_all(np.append(after, written))
        assert whole.geom_type == "Polygon" and not whole.interiors
        assert abs(whole.area - shapely.area(np.append(after, written)).sum()) < 1e-6


def polygon(*ring):
    return shapely.Polygon(ring)


OLD = polygon((0, 0), (10, 0), (20, 0), (20, 10), (0, 10))
SOUTH = polygon((0, 0), (0, -10), (20, -10), (20, 0), (10, 0))


def test_a_node_that_would_cross_a_thin_neighbour_is_held_back():
    thin = polygon((0, 0), (10, -0.1), (20, 0), (10, 0))
    bulging = polygon((0, 0), (10, -0.2), (20, 0), (20, 10), (0, 10))
    done, after, _ = stitched([thin], [OLD], [bulging])
    assert done.held_back.sum() == 1 and len(done.open_edges) == 2
    assert shapely.equals(after[0], thin)
    assert len(stitched([SOUTH], [OLD], [bulging])[0].open_edges) == 0


def test_two_nodes_at_one_corner_stay_apart_and_in_order():
    cut = [(19.9, -0.05), (20.05, 0.1)]
    around = polygon((0, 0), (0, -10), (30, -10), (30, 10), (20, 10), *cut[::-1])
    done, after, edit = stitched(
        [around], [polygon((0, 0), *cut, (20, 10), (0, 10))], [shapely.box(0, 0, 19.8, 10)]
    )
    assert len(done.open_edges) == len(edit.removed_node_ids) == 0
    assert shapely.equals(after[0], shapely.box(0, -10, 30, 10) - shapely.box(0, 0, 19.8, 10))


def test_a_change_of_the_boundary_is_left_whole_even_where_it_is_narrow():
    slanted = polygon((0, 0), (20, 1.6), (20, 10), (0, 10))  # passes (10, 0) at 0.8 m
    done, after, _ = stitched([SOUTH], [OLD], [slanted])
    assert len(done.open_edges) == 2 and shapely.equals(after[0], SOUTH)


def test_a_node_goes_to_a_near_vertex_unless_that_pair_was_rejected_or_it_is_pinned():
    block = polygon((0, 0), (10.2, 0), (20, 0), (20, 10), (0, 10))

    def places(**arguments):
        done = stitched([SOUTH], [OLD], [block], **arguments)[0]
        assert len(done.open_edges) == 0
        return done.stitches.new_xy.tolist()

    assert places() == [[10.2, 0]]
    assert places(rejected_at=[(10, 0)]) == places(pinned_at=[(10, 0)]) == []

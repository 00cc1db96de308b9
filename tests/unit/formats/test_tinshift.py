"""PROJ finds each node and edge in a tinshift file."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.geometry import largest_distance
from support.maps import ORIGIN, SRID
from support.shifted import FRACTIONS, along_edges, rough, through

from geoadjust_db.formats.tinshift import write_tinshift
from geoadjust_db.topology.triangles import triangulate


def test_nodes_in_a_row_on_a_grid_or_a_millimetre_apart_are_all_met(tmp_path):
    cell = st.tuples(st.integers(0, 4), st.integers(0, 4), st.sampled_from([0, 0.001, 7000]))

    @settings(max_examples=60)
    @given(st.lists(cell, min_size=1, max_size=25, unique=True))
    def check(cells):
        old = ORIGIN + np.array([[10.1 * i + gap, 3.3 * i + 7 * j] for i, j, gap in cells])
        net = triangulate(old, rough(old), np.empty((0, 2), int), 100)
        write_tinshift(tmp_path / "a.json", "", SRID, net.xy, net.xy + net.shift, net.corners)
        pipeline = f"+proj=tinshift +file={tmp_path / 'a.json'}"
        assert largest_distance(through(pipeline, old), old + rough(old)) < 1e-6
        sides = net.corners[(net.corners < len(old)).all(axis=1)][:, [0, 1, 1, 2, 2, 0]]
        assert np.isfinite(
            through(pipeline, along_edges(old, sides.reshape(-1, 2), FRACTIONS))
        ).all()

    check()

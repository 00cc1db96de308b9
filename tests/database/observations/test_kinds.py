"""Each kind in `observation_kinds` is known to SQL and to the solver, and no other is."""

import numpy as np
import psycopg
import pytest
from support.blocks import block
from support.maps import ORIGIN

from geoadjust_db.observation_kinds import MEASUREMENT_KINDS

NODES = ["12", "11", "21"]  # 30 m north of the corner, the corner, and 30 m east of it
PLACES = {"coordinates": ORIGIN + 30.05, "boundary": np.add(ORIGIN, [40, 30.05])}
VALUES = {"distance": 30.05, "angle": 100.1, "offset": -21.25}
"""A few centimetres off the map. A new kind needs its value here."""


@pytest.fixture
def site(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    return empty


@pytest.mark.parametrize("kind", MEASUREMENT_KINDS)
def test_each_kind_of_measurement_has_a_deviation_that_its_equation_removes(site, kind):
    count = len(MEASUREMENT_KINDS[kind].nodes)
    nodes = NODES[1 : 1 + count] if count < 3 else NODES
    east, north, value = (*PLACES[kind], None) if kind in PLACES else (None, None, VALUES[kind])
    add = "SELECT geoadjust.add_measurement(%s, %s, 0.001, %s, %s, %s)"
    site.sql(add, kind, nodes, value, east, north)
    deviation = "SELECT deviation FROM geoadjust.measurements"
    before = site.value(deviation)
    assert before is not None and 0.03 < abs(before) < 0.2

    run = site.db.run(settings={"straights": "off"}, publish=True, workers=1)
    assert run.summary["measurements"] == 1
    assert abs(site.value(deviation)) < abs(before) / 100


@pytest.mark.parametrize(
    "row",
    [
        "measurement (kind, node_ids, value, sigma) VALUES ('guess', '{1, 2}', 30, 0.01)",
        "condition (kind, node_ids) VALUES ('guess', '{1}')",
    ],
    ids=["measurement", "condition"],
)
def test_the_tables_refuse_an_unknown_kind(site, row):
    with pytest.raises(psycopg.Error, match=r"The kind is 'guess'\. It must be"):
        site.sql(f"INSERT INTO geoadjust.{row}")

"""An edit reaches the server in steps and on a second thread, and is still all or nothing."""

import signal

import numpy as np
import psycopg
import pytest
import shapely
from support.maps import ORIGIN, Village, write_layer

from geoadjust_db import GeoAdjustError

INDEXES = """SELECT pg_get_indexdef(indexrelid), indisprimary FROM pg_index
    JOIN pg_class c ON c.oid = indrelid WHERE relnamespace = 'geoadjust'::regnamespace ORDER BY 1"""


@pytest.fixture
def large(tmp_path):
    """Enough nodes that a first import builds its indexes anew."""
    corners = ORIGIN + 10 * np.stack(np.meshgrid(range(52), range(52)), axis=-1).reshape(-1, 2)
    return write_layer(tmp_path / "a.gpkg", "parcels", shapely.box(*corners.T, *(corners + 8).T))


def test_a_first_import_leaves_the_indexes_and_what_users_built_on_them(empty, large):
    empty.sql("CREATE VIEW mine AS SELECT id, number FROM geoadjust.feature GROUP BY id")
    empty.sql("CREATE PUBLICATION copied FOR TABLE geoadjust.node")
    before = empty.sql(INDEXES), empty.value("SELECT 'geoadjust.node_pkey'::regclass::oid")
    assert empty.db.import_features(large).nodes_added == 4 * 52**2
    assert empty.sql(INDEXES) == before[0]
    assert empty.value("SELECT 'geoadjust.node_pkey'::regclass::oid") != before[1]
    assert empty.value("SELECT count(*) FROM mine") == 52**2


def test_nodes_cannot_be_committed_without_the_rest(empty):
    before = empty.contents()
    with pytest.raises(psycopg.Error, match="must end with _finish_edit"):
        empty.sql("""SELECT geoadjust._begin_edit();
            INSERT INTO staged_node (id, geom) VALUES (1, ST_Point(0, 0, 31256));
            SELECT geoadjust._write_edited_nodes()""")
    assert empty.contents() == before


def test_a_failure_on_the_second_thread_is_reported_and_changes_nothing(empty, large):
    empty.sql("ALTER TABLE geoadjust.node ADD CONSTRAINT few CHECK (id < 99)")
    before = empty.contents(), empty.sql(INDEXES)
    with pytest.raises(GeoAdjustError, match='check constraint "few"'):
        empty.db.import_features(large)
    assert (empty.contents(), empty.sql(INDEXES)) == before


def test_ctrl_c_stops_an_import_whose_second_thread_waits(empty, large):
    before = empty.contents()
    with empty.connect() as other:
        other.execute("LOCK geoadjust.position_history IN SHARE MODE")
        importing = empty.start("import", large)
        empty.wait_until_blocked()
        importing.send_signal(signal.SIGINT)
        assert importing.wait(120) == 130 and "Traceback" not in importing.stdout.read()
    assert empty.contents() == before


@pytest.mark.parametrize("with_reader", [False, True])
def test_a_large_first_import_leaves_the_same_indexes(empty, tmp_path, with_reader):
    indexes = "SELECT indexdef FROM pg_indexes WHERE schemaname = 'geoadjust' ORDER BY 1"
    before, files = empty.sql(indexes), Village.write(tmp_path, columns=80, rows=64)
    with empty.connect() as reader:
        if with_reader:
            reader.execute("TABLE geoadjust.current_edges")
        assert empty.db.import_features(files.map).nodes_added > 10_000
    assert empty.sql(indexes) == before

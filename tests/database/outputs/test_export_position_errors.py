"""Position errors in the list of coordinates, and in the layer of nodes."""

import numpy as np
import pytest
import shapely
from support.maps import ORIGIN, box, placed, read_layer, rows_of, write_csv, write_layer

from geoadjust_db import GeoAdjustError

NODES = """SELECT ST_X(geom), ST_Y(geom), number, survey, district, position_error
    FROM geoadjust.current_nodes WHERE NOT id <@ geoadjust._riding_nodes() ORDER BY 1, 2"""


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "map.gpkg"
    write_layer(path, "parcels", [box(0, 0, 10, 10)], position_error=["0,02"])
    points = placed("POINT (0 0)", "POINT (500 0)")
    columns = {"number": ["1", "2"], "survey": ["7", None], "district": ["A", None]}
    write_layer(path, "Nodes", points, position_error=[0.01, None], **columns)
    write_layer(path, "labels", placed("POINT (3 3)"))
    return path


@pytest.fixture
def drafted(empty, source, tmp_path):
    """Run 1 links each corner with a σ of 0.1 m, which is worse than the import said."""
    empty.db.import_features(source, riding_layers=["labels"])
    old = ORIGIN + np.array([[0, 0], [10, 0], [10, 10], [0, 10]])
    links = np.hstack([old, old + 0.5, np.full((4, 1), 0.1)])
    header = "old_east,old_north,new_east,new_north,sigma"
    empty.db.load_control(write_csv(tmp_path / "links.csv", header, links))
    empty.db.run("links-new")
    return empty


def test_the_list_ends_with_the_error_of_a_version_or_a_draft(drafted, tmp_path):
    def listed(**what):
        rows = rows_of(
            tmp_path / drafted.db.export(tmp_path / "p.csv", overwrite=True, **what).path
        )
        assert list(rows[0])[-1] == "position_error"
        return [row["position_error"] for row in rows]

    assert listed() == ["0.0100", ""]
    draft = listed(run_id=1)
    assert float(draft[0]) == pytest.approx(0.1 * 2**0.5, abs=0.0001)
    drafted.db.publish(1)
    assert (listed(), listed(version_id=1)) == (draft, ["0.0100", ""])
    drafted.db.load_control(tmp_path / "p.csv")


def test_the_layer_has_the_graphs_nodes_of_a_version_or_a_draft(drafted, tmp_path):
    def exported(**what):
        done = drafted.db.export(tmp_path / "out.gpkg", nodes=True, overwrite=True, **what)
        assert done.features["nodes_2"] == 5
        points, rows = read_layer(done.path, "nodes_2")
        assert list(rows[0]) == ["node_id", "number", "survey", "district", "position_error"]
        xy = shapely.get_coordinates(points).tolist()
        return sorted((*one, *list(row.values())[1:]) for one, row in zip(xy, rows, strict=True))

    before, draft = drafted.sql(NODES), exported(run_id=1)
    drafted.db.publish(1)
    assert exported() == draft == drafted.sql(NODES) != before
    assert exported(version_id=1) == before


@pytest.mark.parametrize("name", ["out.gpkg", "out.zip", "out.geojson"])
def test_an_import_gives_the_same_errors_back(drafted, new_site, tmp_path, name):
    drafted.db.publish(1)
    done = drafted.db.export(tmp_path / name, nodes=True)
    assert "parcels: field position_error is as imported, but raised" in str(done.notes)
    copy = new_site("empty")
    copy.db.import_features(*done.files, riding_layers=["labels"])
    assert copy.sql(NODES) == drafted.sql(NODES)


def test_an_imported_field_stays_with_a_note(drafted, tmp_path):
    done = drafted.db.export(tmp_path / "out.gpkg", run_id=1)
    assert read_layer(done.path, "parcels")[1] == [{"position_error": "0,02"}]
    assert "parcels: field position_error is as imported, and a run may" in str(done.notes)


def test_the_same_file_again_does_not_undo_a_runs_errors(drafted, source):
    drafted.db.publish(1)
    assert drafted.db.import_features(source).version_id is None


def test_a_drawing_takes_the_layer_and_a_list_does_not(drafted, tmp_path):
    assert drafted.json("export", tmp_path / "out.dxf", "--nodes")["features"]["nodes_2"] == 5
    with pytest.raises(GeoAdjustError, match="--nodes adds a layer"):
        drafted.db.export(tmp_path / "out.csv", nodes=True)

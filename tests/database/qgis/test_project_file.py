"""The command, and what its file holds."""

import zipfile
from xml.etree import ElementTree

import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from support.maps import box, write_layer

import geoadjust_db
from geoadjust_db import GeoAdjustError
from geoadjust_db.demo.outputs import write_project


def xml(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("geoadjust.qgs").decode()


def sources(path):
    return [source.text for source in ElementTree.fromstring(xml(path)).iter("datasource")]


def test_a_reader_writes_it_and_it_holds_no_secret(staff, tmp_path):
    reader, path = staff["reader"], tmp_path / "map.qgz"
    url = make_conninfo(reader.url, password="SECRET", sslpassword="SECRET", sslcert="my.crt")
    reader.environment["GEOADJUST_DATABASE_URL"] = url
    said = reader.json("qgis", "-o", path)
    assert said["layers"] == ["parcels", "points"] and "sslcert" in said["notes"][0]
    assert "SECRET" not in xml(path) + str(said)
    assert all("user='the_reader'" in source for source in sources(path))
    again = reader.cli("qgis", "-o", path)
    assert again.returncode == 1 and "exists already" in again.stderr


def test_what_variables_gave_is_spelled_out(village, tmp_path, monkeypatch):
    parts = conninfo_to_dict(village.url)
    monkeypatch.setenv("PGHOST", parts["host"])
    monkeypatch.setenv("PGUSER", parts["user"])
    geoadjust_db.connect(f"dbname={village.name}").qgis(tmp_path / "map.qgz")
    assert f"host='{parts['host']}' port='5432' user='{parts['user']}'" in xml(tmp_path / "map.qgz")


def test_a_socket_that_qgis_cannot_reach_is_named(village, tmp_path):
    (tmp_path / "my server").symlink_to(conninfo_to_dict(village.url)["host"])
    database = geoadjust_db.connect(make_conninfo(village.url, host=str(tmp_path / "my server")))
    (note,) = database.qgis(tmp_path / "map.qgs").notes
    assert "my server" in note and "service=NAME" in note


def test_what_cannot_be_written_is_refused(empty, tmp_path):
    with pytest.raises(GeoAdjustError, match="The map is empty"):
        empty.db.qgis(tmp_path / "map.qgz")
    with pytest.raises(GeoAdjustError, match=r"ends in \.qgz"):
        empty.db.qgis(tmp_path / "map.gpkg")
    assert list(tmp_path.iterdir()) == []


def test_names_that_xml_cannot_hold_do_not_spoil_the_file(empty, tmp_path):
    for rank, name in enumerate(["bell\a", "parcels"]):
        path = write_layer(
            tmp_path / f"{rank}.gpkg", "x", [box(rank, 0, rank + 1, 1)], **{"a\a": [1]}
        )
        empty.db.import_features(path, layer=name)
    written = empty.db.qgis(tmp_path / "map.qgz")
    assert written.layers == ["parcels"] and "bell" in written.notes[0]
    assert len(sources(written.path)) > 20


def test_the_demo_replaces_its_own_project_but_not_one_that_was_saved(
    village, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert write_project(village.db, "demo") == write_project(village.db, "demo")
    village.db.qgis("demo.qgz", overwrite=True)
    assert write_project(village.db, "demo").endswith("demo-2.qgz")

"""A clear error, a failing exit, no traceback, and the database as it was."""

import json

import pytest
import shapely
from support.maps import box, placed, write_layer

from geoadjust_db import GeoAdjustError

FAR = box(900, 0, 910, 10)


def layer_file(geometries=(FAR,), **options):
    return lambda folder: write_layer(folder / "bad.gpkg", "plots", geometries, **options)


def raw_file(name, content):
    def write(folder):
        (folder / name).write_bytes(content)
        return folder / name

    return write


def cut_short(suffix):
    def write(folder):
        squares = [box(900, north, 910, north + 1) for north in range(300)]
        path = write_layer(folder / "bad.shp", "bad", squares, number=list(range(300)))
        part = path.with_suffix(suffix)
        part.write_bytes(part.read_bytes()[: part.stat().st_size // 2])
        return path

    return write


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda folder: folder / "absent.gpkg", "absent.gpkg: No such file"),
        (raw_file("bad.gpkg", b"no database"), "Cannot read .*bad.gpkg as a map"),
        (raw_file("bad.csv", b"point,epoch\n1,1969\n"), "bad.csv holds no polygons"),
        (cut_short(".shp"), "bad.shp, layer bad"),
        (cut_short(".dbf"), "bad.shp, layer bad"),
        (layer_file(crs="EPSG:4326"), "layer plots is in WGS 84 .* which has another datum"),
        (layer_file(crs="EPSG:2249"), r"\(EPSG:2249\), but the map is in .* another datum"),
        (layer_file([shapely.box(15, 47, 15.0002, 47.0002)]), "Are the coordinates in degrees"),
        (layer_file([FAR, shapely.Point(1e12, 0)], number=["a", "b"]), r"feature 2 \(number 'b'\)"),
        (layer_file(placed("GEOMETRYCOLLECTION (POINT (0 0))")), "feature 1 is a geometry coll"),
    ],
)
def test_a_bad_map_stops_the_good_one_beside_it_too(village, tmp_path, write, message):
    good = write_layer(tmp_path / "good.gpkg", "good", placed("POINT (-50 0)"), survey=["new"])
    before = village.contents()
    with pytest.raises(GeoAdjustError, match=message):
        village.db.import_features(good, write(tmp_path))
    assert village.contents() == before


def test_commands_fail_cleanly(village, tmp_path):
    (tmp_path / "half.csv").write_text("point,epoch,east,north\nA,2026,1,1\nB,2026,1,x\n")
    before = village.contents()
    for arguments, message in (
        (["control", tmp_path / "half.csv"], "half.csv, line 3: north is 'x'"),
        (["surveys", tmp_path], "Is a directory"),
        (["import", tmp_path / "x.gpkg", "--tolerance", "nan"], "The tolerance is nan"),
        (["init", "--srid", 4326], "Choose a projected 2D CRS in metres"),
        (["init", "--srid", 2056], "The map is in EPSG:31256, and that cannot change"),
        (["run", "--to", "'; --"], "The epochs are: 1969, 1982"),
        (["run", "--to", "1982", "--set", "tile_nodes"], "write it as KEY=VALUE"),
        (["run", "--to", "1982", "--area", "POINT (1 1)"], "must be a polygon"),
        (["run", "--to", "1982", "--area", "9,9,1,1"], "west,south,east,north"),
        (["publish", 7], "There is no run 7"),
        (["revert", 7], "There is no version 7. The newest is 1"),
        (["export", tmp_path / "no" / "out.gpkg"], "out.gpkg: No such file"),
        (["export", tmp_path / "out.gpkg", "--run", 7], "There is no run 7"),
    ):
        done = village.cli(*arguments, "--json")
        assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr
        assert message in json.loads(done.stdout)["error"]
    assert village.contents() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["screen"], "--to"),
        (["publish", "x"], "RUN"),
        (["status", "--nope"], "--nope"),
        (["no"], "no"),
    ],
)
def test_a_usage_error_is_json_too(empty, arguments, message):
    done = empty.cli(*arguments, "--json")
    assert done.returncode == 2 and message in json.loads(done.stdout)["error"]


def test_a_command_hints_at_commands_and_not_at_sql(village):
    village.db.run("1982")
    village.db.remove_features(ids=[1])
    done = village.cli("publish", 1, "--json")
    assert "or call `geoadjust retry RUN`." in done.stderr and "retry_run" not in done.stdout


def test_a_database_without_the_schema_says_what_to_do(blank):
    with pytest.raises(GeoAdjustError, match="run `geoadjust init`"):
        blank.db.status()


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://nobody:hunter2@/{name}?host={host}",
        "postgresql://geoadjust_owner:hunter2@/absent?host={host}",
        "postgresql://geoadjust_owner:hunter2@/{name}?host={host}/absent",
        "postgresql://geoadjust_owner:hunter2%zz@/{name}?host={host}",
        "postgresql://geoadjust_owner:a@hunter2@/{name}?host={host}&nonsense",
        "postgresql://geoadjust_owner:a/hunter2@/{name}?host={host}",
        "host={host} password=a hunter2",
        "postgresql://geoadjust_owner:hunter2@/{name}?host={host}",
    ],
)
def test_a_password_is_never_shown(empty, url):
    host = empty.server.home / "server"
    empty.environment["GEOADJUST_DATABASE_URL"] = url.format(name=empty.name, host=host)
    done = empty.cli("status", "--json")
    assert json.loads(done.stdout).keys() & {"error", "database"}
    assert "hunter2" not in done.stdout + done.stderr and "Traceback" not in done.stderr

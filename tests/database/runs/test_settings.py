"""Settings from a file, the command line and SQL."""

import psycopg
import pytest
from psycopg.types.json import Jsonb

from geoadjust_db import GeoAdjustError
from geoadjust_db.settings import PRESETS

REQUEST = "SELECT geoadjust.request_run('1982', settings => %s)"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_set_goes_before_the_file_and_the_file_before_the_preset(village, tmp_path, encoding):
    path = tmp_path / "office.toml"
    text = '# Büro\r\nstraights = "keep"\r\nrounding = 0.01\r\nexclude_control = ["T1", "T2"]\r\n'
    path.write_bytes(text.encode(encoding))
    options = ["--settings", path, "--preset", "trafo1", "--set", "rounding=none", "--no-wait"]
    settings = village.json("run", "--to", "1982", *options)["settings"]
    chosen = [settings[key] for key in ("neighbours", "straights", "rounding", "exclude_control")]
    assert chosen == ["none", "keep", None, ["T1", "T2"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('# Ours\nkeep_area = "all"', r"line 2: .*Did you mean keep_areas"),
        ("\n\nrounding = 5", "line 3: Setting rounding=5"),
        ("\n", "is empty"),
        ("straights = keep", "not valid TOML.*line 1"),
        ("rounding = 0,01", "not valid TOML.*line 1"),
        ("[run]\nrounding = 0.01", "line 1: There is no setting 'run'"),
    ],
)
def test_a_faulty_file_is_refused_by_line(village, tmp_path, text, message):
    (tmp_path / "office.toml").write_text(text)
    with pytest.raises(GeoAdjustError, match=f"office.toml.*{message}"):
        village.db.run("1982", settings_file=tmp_path / "office.toml")
    assert village.db.status().runs == []


def test_python_and_sql_fill_in_the_same_settings(village):
    cases = [{"preset": name, "rounding": "none"} for name in PRESETS]
    cases += [{"preset": "trafo1", "straights": "keep", "rounding": 0.01}]
    for given in cases:
        stored = "SELECT settings FROM geoadjust.runs WHERE id = %s"
        from_sql = village.value(stored, village.value(REQUEST, Jsonb(given)))
        assert village.db.run("1982", settings=given, wait=False).settings == from_sql


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tile_node": 5}, "Did you mean tile_nodes"),
        ({"tile_nodes": 1}, "tile_nodes=1"),
        ({"tile_nodes": 100.5}, "tile_nodes=100.5"),
        ({"tile_nodes": None}, "tile_nodes="),
        ({"control_sigma": "much"}, 'control_sigma="?much'),
        ({"control_sigma": True}, "control_sigma=[Tt]rue"),
        ({"straights": "bend"}, "keep"),
        ({"preset": "trafo4"}, "trafo3"),
        ({"graphic_epoch": 1883}, "no epoch '1883'"),
        ({"rounding": 0}, "rounding=0"),
        ({"exclude_control": ["T1", "T99"]}, "no control point 'T99'"),
        ({"exclude_control": [["T1"]]}, "exclude_control="),
    ],
)
def test_python_and_sql_refuse_the_same_settings(village, settings, message):
    with pytest.raises(GeoAdjustError, match=message):
        village.db.run("1982", settings=settings)
    with pytest.raises(psycopg.Error, match=message):
        village.sql(REQUEST, Jsonb(settings))

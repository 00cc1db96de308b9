"""From an accurate layer, in each form that users have it, to a fitted map."""

import re
import shlex
from contextlib import chdir

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from support.links import distances, rms
from support.manual import blocks, geoadjust
from support.maps import ORIGIN, SRID, write_csv, write_layer
from support.matching import OldMap, bent, grid, parcels_of
from support.observations import offset
from support.tables import login

from geoadjust_db import GeoAdjustError


def test_the_manuals_commands_fit_the_map(blank, tmp_path, monkeypatch):
    old = OldMap(blank, tmp_path)
    write_layer(tmp_path / "old.gpkg", "parcels", parcels_of(old.drawn, 7))
    old.points(old.truth[[0, 9]].mean(axis=0))
    monkeypatch.setenv("GEOADJUST_DATABASE_URL", blank.url)
    with chdir(tmp_path):
        done = [
            geoadjust(*shlex.split(line)[1:])
            for line in blocks("matching.md", "sh")[0].splitlines()
        ]
    assert [one.exit_code for one in done] == [0] * 4
    assert "With a sure pair: 27\n  Doubtful: 0\n  With no partner: 1" in done[1].stdout
    assert old.pairs("accepted") == old.true_pairs() and (tmp_path / "report.html").exists()
    assert rms(old.drawn, old.truth) > 2
    assert rms(blank.draft(1), old.truth[np.argsort(list(old.true_pairs(range(80))))]) < 0.02


def _as_degrees(old):
    degrees = Transformer.from_crs(SRID, 4312, always_xy=True).transform(*old.truth[old.measured].T)
    path = write_csv(old.folder / "p.csv", "lat,lon", np.array(degrees[::-1]).T)
    return [path], {"crs": "EPSG:4312"}


def _as_table(old):
    old.site.sql(
        f'CREATE TABLE "GNSS; 1" AS SELECT ST_PointZ(x, y, 400, {SRID}) AS geom '
        "FROM unnest(%s::float8[], %s::float8[]) given(x, y)",
        *old.truth[old.measured].T.tolist(),
    )
    return [], {"table": '"GNSS; 1"'}


def _as_layer(shapes):
    return lambda old: ([write_layer(old.folder / "new.gpkg", "new", shapes(old))], {})


FORMS = {
    "list with north first": lambda old: (
        [write_csv(old.folder / "p.txt", "X,Y", old.truth[old.measured, ::-1])],
        {},
    ),
    "degrees": _as_degrees,
    "table": _as_table,
    "one multipoint": _as_layer(lambda old: [shapely.multipoints(old.truth[old.measured])]),
    "lines": _as_layer(lambda old: shapely.boundary(parcels_of(old.truth, 7))),
    "polygons": _as_layer(lambda old: parcels_of(old.truth, 7)),
}


def test_each_form_of_a_layer_gives_the_true_pairs(old):
    for name, form in FORMS.items():
        paths, options = form(old)
        done, found = old.db.match(*paths, **options), old.pairs("proposed")
        wanted = old.true_pairs(range(80) if name in ("lines", "polygons") else None)
        assert found.keys() == wanted.keys() and done.sure == done.points == len(wanted), name
        assert max(np.hypot(*np.subtract(found[one], wanted[one])) for one in wanted) < 1e-4
        old.site.sql("DELETE FROM geoadjust.match")
        (old.folder / "new.gpkg").unlink(missing_ok=True)


def test_a_pair_leads_from_its_node_and_has_the_layers_sigma(old):
    rows = [(f"G{rank}", *xy, 0.05 if rank else "") for rank, xy in enumerate(old.truth[::3])]
    path = write_csv(old.folder / "gnss.csv", "point,east,north,sigma", rows)
    done = old.db.match(path, sigma=0.01, accept=True)
    assert done.map_error == pytest.approx(rms(old.drawn[::3], old.truth[::3])) and not done.notes
    sigmas = {one.name: (one.kind, one.sigma) for one in old.db.measurements()}
    assert sigmas == {f"gnss/G{n}": ("coordinates", 0.05 if n else 0.01) for n in range(27)}
    assert old.site.value("""
        SELECT bool_and(ST_StartPoint(m.geom) = n.geom AND score > 0.95 AND reason ~ 'expected')
        FROM geoadjust.matches m JOIN geoadjust.current_nodes n ON n.id = node_id""")


def test_numbers_pair_what_position_cannot(empty, tmp_path):
    old = OldMap(empty, tmp_path).load(numbered=[3, 40, 70])
    rows = [("P3", *old.truth[3]), ("P40", *old.truth[40] + 4), ("P70", *old.truth[70] + 40)]
    old.db.match(write_csv(tmp_path / "gnss.csv", "point,east,north", rows))
    paired = {one.number: one.node_ids for one in old.db.matches(state="proposed")}
    assert paired == {"P3": [old.node_id(3)], "P40": [old.node_id(40)]}
    (far,) = old.db.unmatched_points()
    assert far.number == "P70" and re.match(r"the node with its number lies 5\d\.\d m", far.reason)


def test_a_point_on_a_boundary_pulls_it_across_and_not_along(old):
    """The boundary between two corners that were not measured is 30 cm off, beyond the rest."""
    ends = old.truth[[28, 29]]
    along = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    point = ends[0] + 0.3 * (ends[1] - ends[0]) + 0.3 * along[::-1] * [-1, 1]
    old.db.match(old.points(point), accept=True)
    without = old.drafted(old.db.run())
    (pair,) = old.db.matches(state="doubtful")
    assert pair.kind == "boundary" and set(pair.node_ids) == {old.node_id(28), old.node_id(29)}
    old.db.accept_matches([pair.match_id])
    fitted = old.drafted(old.db.run())
    assert abs(offset(without[28], point, without[29])) > 0.28
    assert abs(offset(fitted[28], point, fitted[29])) < 0.02
    assert np.abs((fitted - without)[[28, 29]] @ along).max() < 0.005
    assert distances(fitted, old.truth)[old.measured].max() < 0.02


def test_a_small_block_moves_its_surroundings_and_not_the_far_map(old):
    far = shapely.box(*ORIGIN + 900, *ORIGIN + 950)
    old.db.import_features(write_layer(old.folder / "far.gpkg", "parcels", [far]))
    old.db.match(old.points(), accept=True)
    moved = distances(old.site.draft(old.db.run().run_id), old.site.nodes())
    assert (moved[-4:] == 0).all() and moved[:-4].min() > 1


def test_a_map_with_control_points_is_fitted_once_it_has_followed_them(village, tmp_path):
    village.db.run(publish=True)
    truth = bent(village.nodes())
    village.db.match(write_csv(tmp_path / "gnss.csv", "east,north", truth[::5]), accept=True)
    assert rms(village.draft(village.db.run().run_id), truth) < 0.03


def test_pairs_over_ten_metres_need_no_further_setting(old):
    old.truth += [9, 9]
    assert "--max-distance 26" in old.db.match(old.points()).message and old.db.matches() == []
    assert old.db.match(old.points(), max_distance=26, accept=True).accepted == 27
    run = old.db.run()
    assert rms(old.drafted(run), old.truth) < 0.02 and "max_shift" in run.blockers[0]


def test_a_layer_that_does_not_belong_gives_no_pairs_and_says_so(old):
    other = grid(9, 7, 27, scatter=9, seed=1).xy + 7
    for xy, cause in ((other, "no better than chance"), (old.truth * 100, "centimetres")):
        done = old.db.match(write_csv(old.folder / "other.csv", "east,north", xy), accept=True)
        assert done.verdict == "unrelated" and cause in done.message and done.unmatched == 80
        assert old.db.matches() == old.db.measurements() == []


def test_a_regular_grid_is_ambiguous_until_one_pair_is_accepted(empty, tmp_path):
    xy = grid(8, 8, 10).xy
    empty.db.import_features(write_layer(tmp_path / "old.gpkg", "parcels", parcels_of(xy, 8)))
    path = write_layer(tmp_path / "new.gpkg", "parcels", parcels_of(xy + np.array([5, 0]), 8))
    done = empty.db.match(path, accept=True)
    assert "is ambiguous" in done.message and done.accepted == 0 and done.doubtful == 81
    empty.sql(
        "UPDATE geoadjust.matches SET state = 'accepted' WHERE kind = 'node' AND "
        "geom ~= ST_SetSRID(ST_MakeLine(ST_Point(%s, %s), ST_Point(%s, %s)), %s)",
        *xy[40].tolist(), *(xy[40] + [5, 0]).tolist(), SRID,
    )  # fmt: skip
    assert empty.db.match(path, accept=True).accepted == 80
    assert np.abs(empty.draft(empty.db.run().run_id) - empty.nodes() - [5, 0]).max() < 0.001


def test_an_editor_asks_in_sql_and_a_worker_searches(old):
    editor, worker = login(old.site, "matcher", "editor"), login(old.site, "searcher", "worker")
    _as_table(old)
    old.site.sql('GRANT SELECT ON "GNSS; 1" TO matcher')
    editor.sql("""SELECT geoadjust.request_match('"GNSS; 1"', 0.03, accept => true)""")
    worker.db.work(until_idle=True)
    assert old.site.sql("SELECT kind, state, error FROM geoadjust.edits") == [
        ("match", "done", None)
    ]
    assert old.pairs("accepted") == old.true_pairs()
    query = "SELECT layer, made_by, summary -> 'accepted' FROM geoadjust.matchings"
    assert old.site.sql(query) == [("GNSS; 1", "matcher", 27)]
    assert {one.sigma for one in old.db.measurements()} == {0.03}


def test_bad_input_is_refused_by_name_and_changes_nothing(old):
    good, folder = old.points(), old.folder
    old.db.match(good)
    before = old.site.contents()
    for paths, options, cause in [
        ([], {}, "Name what to match"),
        ([good], {"table": "t"}, "Name what to match"),
        ([], {"table": "nothing"}, "no table or view nothing"),
        ([folder / "absent.csv"], {}, "absent.csv"),
        ([good], {"sigma": 0}, "sigma must be from"),
        ([good], {"max_distance": float("nan")}, "largest distance must be from"),
        ([write_csv(folder / "a.csv", "east,north", [(*ORIGIN,), (1, "x")])], {}, "line 3: north"),
        ([write_csv(folder / "b.csv", "east,north,sigma", [(*ORIGIN, -1)])], {}, "line 2: sigma"),
        ([write_csv(folder / "c.csv", "a,b", [(1, 2)])], {}, "c.csv, line 1: no column is named"),
    ]:
        with pytest.raises(GeoAdjustError, match=cause):
            old.db.match(*paths, accept=True, **options)
    assert old.site.contents() == before


def test_an_empty_map_is_refused(empty, tmp_path):
    with pytest.raises(GeoAdjustError, match="The map is empty"):
        empty.db.match(write_csv(tmp_path / "gnss.csv", "east,north", [ORIGIN]))

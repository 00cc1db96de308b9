"""A database that an office has worked in with a release, upgraded by today's `init`."""

import difflib
import json
import lzma
import math
import re
from importlib.metadata import version

import numpy as np
import pytest
from support.maps import box, write_layer
from support.shifted import moved_places
from support.site import Site

from geoadjust_db import GeoAdjustError
from upgrade import ANSWERS, DUMP, RELEASES, office, reading


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def answers(release):
    return json.loads(lzma.decompress((release / ANSWERS).read_bytes()))


def template(server, name, source, prepare):
    maintenance = Site(server, "postgres")
    maintenance.sql(f"CREATE DATABASE {name} TEMPLATE {source}")
    try:
        prepare(Site(server, name))
        yield name
    finally:
        maintenance.sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="module")
def released_template(server, release):
    def restore(site):
        script = lzma.decompress((release / DUMP).read_bytes()).decode()
        reading.run_tool("psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", site.url, script=script)

    yield from template(server, "as_released", "template0", restore)


@pytest.fixture(scope="module")
def upgraded_template(server, released_template):
    yield from template(server, "as_upgraded", released_template, lambda site: site.db.init())


@pytest.fixture
def upgraded(new_site, upgraded_template):
    return new_site(upgraded_template)


def changes(old, new, where):
    """Where `new` does not hold what `old` held. A JSON object may have gained keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from changes(old[key], new.get(key, "missing"), f"{where}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for rank, pair in enumerate(zip(old, new, strict=True)):
            yield from changes(*pair, f"{where}[{rank}]")
    # Areas and distances are computed by PostGIS, whose versions differ in the last digits.
    elif new != (pytest.approx(old, rel=0, abs=1e-9) if isinstance(old, float) else old):
        yield f"{where} was {str(old)[:200]} and is {str(new)[:200]}"


def changed_rows(site, views):
    found = []
    for view, held in views.items():
        columns, before = held["columns"], held["rows"]
        now = reading.rows(site, view, columns)["rows"]
        if len(now) != len(before):
            found.append(f"{view} had {len(before)} rows and has {len(now)}")
            continue
        for rank, pair in enumerate(zip(before, now, strict=True)):
            for column, old, new in zip(columns, *pair, strict=True):
                found += changes(old, new, f"{view}[{rank}].{column}")
    return found


def definition(site):
    """The lines of our schemas, with objects and grants in an order that history has no part in."""
    dump = reading.pg_dump(site, "--schema-only", "--schema=geoadjust", "--schema=geoadjust_queue")
    dump = re.sub(r"(?m)^(\\(un)?restrict |SET default_table|-- PostgreSQL database).*", "", dump)
    lines = []
    for entry in sorted(dump.split("\n-- Name: ")[1:]):
        own = [line for line in entry.splitlines() if line not in ("", "--")]
        lines += own[:1] + sorted(own[1:]) if "; Type: ACL;" in own[0] else own
    return lines


def difference(old, new):
    return "\n".join(difflib.unified_diff(old, new, lineterm="", n=2))


def assert_at(nodes, expected, tolerance):
    np.testing.assert_allclose(nodes, expected, rtol=0, atol=tolerance)


def test_other_commands_refuse_it_until_init(new_site, release, released_template):
    if release.name == version("geoadjust-db"):
        pytest.skip("The software is this very release")
    site = new_site(released_template)
    for command in (
        site.db.status,
        lambda: site.db.revert(1),
        lambda: site.db.work(until_idle=True),
    ):
        with pytest.raises(GeoAdjustError, match=r"older than this software.*geoadjust init"):
            command()


def test_the_schema_equals_a_fresh_one(upgraded, empty):
    offices_own = re.compile(rf"GRANT .* TO {office.SCHEDULER};")
    ours = [line for line in definition(upgraded) if not offices_own.fullmatch(line)]
    found = difference(definition(empty), ours)
    assert not found, f"Lines with + are only in the upgraded schema:\n{found}"


@pytest.mark.parametrize(
    "left_over",
    [
        "CREATE FUNCTION geoadjust._stale() RETURNS integer RETURN 1",
        "CREATE FUNCTION geoadjust_queue._stale() RETURNS integer RETURN 1",
        "CREATE TRIGGER stale BEFORE UPDATE ON geoadjust.epoch "
        "FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
        "GRANT EXECUTE ON FUNCTION geoadjust.publish_run TO geoadjust_reader",
    ],
    ids=["function", "queue function", "trigger", "grant"],
)
def test_the_comparison_of_schemas_sees_what_is_left_over(empty, left_over):
    fresh = definition(empty)
    empty.sql(left_over)
    assert re.search(r"(?m)^\+.*(stale|publish_run)", difference(fresh, definition(empty)))


def test_a_second_init_changes_nothing(upgraded):
    contents, dump = upgraded.contents(), definition(upgraded)
    upgraded.db.init()
    assert upgraded.contents() == contents
    assert difference(dump, definition(upgraded)) == ""


def test_verify_is_clean(upgraded):
    assert upgraded.db.verify() == []


def test_each_feature_is_in_a_view_of_its_layer(upgraded):
    shown = []
    for layer, view in upgraded.sql("SELECT layer, quote_ident(view_name) FROM geoadjust.layers"):
        query = f"SELECT DISTINCT feature_id FROM geoadjust_layers.{view}"
        shown += [(feature_id, layer) for feature_id in upgraded.column(query)]
    features = upgraded.sql("SELECT id, layer FROM geoadjust.current_features ORDER BY id")
    assert sorted(shown) == features != []


def test_every_version_exports_as_before(upgraded, answers, tmp_path):
    for version_id, layers in answers["exports"].items():
        assert reading.exported(upgraded, tmp_path, version_id=int(version_id)) == layers, (
            version_id
        )


def test_the_recorded_pipeline_still_leads_to_the_other_datum(upgraded, answers, tmp_path):
    exported = reading.exported_coordinates(upgraded, tmp_path, office.OTHER_CRS)
    assert_at(exported, answers["in_other_datum"], 1e-6)


def test_the_public_views_hold_what_they_held(upgraded, answers):
    assert changed_rows(upgraded, answers["public_views"]) == []


def test_the_draft_exports_as_before(upgraded, answers, tmp_path):
    draft = answers["draft"]
    assert reading.exported(upgraded, tmp_path, run_id=draft["run_id"]) == draft["export"]


def test_the_draft_publishes_to_the_same_coordinates(upgraded, answers):
    upgraded.db.publish(answers["draft"]["run_id"])
    assert_at(upgraded.nodes(), answers["draft"]["nodes"], 0)
    assert upgraded.db.verify() == []


def test_a_worker_solves_the_queued_run_to_the_same_coordinates(upgraded, answers):
    run_id = answers["queued"]["run_id"]
    upgraded.logged_in_as("upgrade_worker").db.work(until_idle=True)
    outcome = upgraded.sql("SELECT state, error FROM geoadjust.runs WHERE id = %s", run_id)
    assert outcome == [("solved", None)]
    query = "SELECT id <@ geoadjust._riding_nodes() FROM geoadjust.current_nodes ORDER BY id"
    rides, draft = np.array(upgraded.column(query)), upgraded.draft(run_id)
    assert_at(draft[~rides], np.array(answers["queued"]["nodes"])[~rides], 1e-6)
    # A corrected result: riders go where `apply_run` takes their places.
    assert_at(draft[rides], moved_places(upgraded, upgraded.nodes()[rides], run_id=run_id), 1e-6)


def test_a_revert_reaches_back_before_the_upgrade(upgraded, answers, tmp_path):
    upgraded.db.revert(2)
    assert reading.exported(upgraded, tmp_path) == answers["exports"]["2"]
    assert upgraded.db.verify() == []


def errors_by_version(site, number):
    """The node's place and error in each version since it came, by the version's id."""
    query = """
        SELECT DISTINCT ON (v.id) v.id, ST_X(h.geom), ST_Y(h.geom), h.position_error, h.measured
        FROM geoadjust.version v JOIN geoadjust._history() h ON h.version_id <= v.id
        WHERE node_id = geoadjust.find_node(%s) ORDER BY v.id, h.version_id DESC"""
    rows = site.sql(query, number)
    assert all(measured is (None if error is None else True) for *_, error, measured in rows)
    return {row[0]: row[1:3] for row in rows}, {row[0]: row[3] for row in rows}


def version_for(site, reason):
    return site.value("SELECT id FROM geoadjust.versions WHERE reason = %s", reason)


def measured_in(site, reason, number):
    """The weighted mean of the coordinates that this version's run used, and its error."""
    query = """
        SELECT east, north, sigma
        FROM geoadjust.run_measurement JOIN geoadjust.version USING (run_id)
        WHERE reason = %s AND node_id = geoadjust.find_node(%s) AND east IS NOT NULL"""
    rows = np.array(site.sql(query, reason, number))
    weights = rows[:, 2] ** -2
    return np.average(rows[:, :2], axis=0, weights=weights), math.sqrt(2 / weights.sum())


def near(error):
    return pytest.approx(error, rel=0, abs=1e-6)


def test_only_measured_nodes_have_an_error(upgraded):
    query = "SELECT number FROM geoadjust.current_nodes WHERE position_error IS NOT NULL"
    first = office.numbered_nodes(upgraded)[0][0]
    assert set(upgraded.column(query)) == {first, "h0", "h1", "h8", "h10"}


def test_an_error_follows_drags_reverts_and_links(upgraded):
    first = version_for(upgraded, "First campaign")
    places, errors = errors_by_version(upgraded, "h0")
    _, own = measured_in(upgraded, "First campaign", "h0")
    drag = math.dist(places[first], places[first + 1])
    assert own == near(math.sqrt(2 / (0.003**-2 + 0.004**-2))) and drag > own
    assert math.dist(places[first + 3], places[first + 4]) > drag  # by the links
    expected = [None, near(own), near(drag), None, near(drag), near(drag)]
    assert [errors[first + step] for step in range(-1, 5)] == expected


def test_a_node_that_was_left_further_off_has_that_distance(upgraded):
    first = version_for(upgraded, "First campaign")
    places, errors = errors_by_version(upgraded, "h8")
    place, own = measured_in(upgraded, "First campaign", "h8")
    miss = math.dist(places[first], place)
    assert miss > own
    assert 0 < math.dist(places[first], places[first + 1]) < miss
    assert [errors[first], errors[first + 1]] == [near(miss)] * 2


def test_a_node_that_its_measurement_did_not_move_has_the_error_too(upgraded):
    confirmed = version_for(upgraded, "Confirmed")
    places, errors = errors_by_version(upgraded, "h10")
    assert places[confirmed] == places[confirmed - 1]
    assert list(errors.values()) == [near(0.3 * math.sqrt(2))] * len(errors)


def test_drafts_carry_the_errors_and_have_their_own(upgraded, answers):
    current = "SELECT number, position_error FROM geoadjust.current_nodes WHERE position_error > 0"
    before = dict(upgraded.sql(current))
    runs = dict(upgraded.sql("SELECT reason, id FROM geoadjust.runs"))
    query = """SELECT r.position_error FROM geoadjust.run_nodes r
        WHERE run_id = %s AND node_id = geoadjust.find_node('h1')"""
    assert upgraded.value(query, runs["Overtaken"]) == near(0.005 * math.sqrt(2))
    upgraded.db.publish(answers["draft"]["run_id"])
    upgraded.db.publish(runs["A check that moves nothing"])
    assert dict(upgraded.sql(current)) == {**before, "h2": near(0.015 * math.sqrt(2))}
    assert upgraded.db.verify() == []


def test_the_rule_still_fires(upgraded, answers):
    upgraded.db.cancel(answers["queued"]["run_id"])
    assert upgraded.db.accept_conditions() > 0
    upgraded.db.work(until_idle=True)
    later = "SELECT rule_id, state, error FROM geoadjust.runs WHERE id > %s"
    assert upgraded.sql(later, answers["queued"]["run_id"]) == [(1, "published", None)]


def test_each_login_still_does_its_part(upgraded, answers, tmp_path):
    reader, editor, worker, publisher = office.logins(upgraded)
    publisher.db.cancel(answers["queued"]["run_id"])
    editor.db.import_features(write_layer(tmp_path / "new.gpkg", "buildings", [box(8, 68, 14, 74)]))
    run = editor.db.retry(answers["draft"]["run_id"], wait=False)
    worker.db.work(until_idle=True)
    made = publisher.db.publish(run.run_id)
    assert reader.db.export(tmp_path / "out.gpkg").version_id == made.version_id
    makers = [one.made_by for one in reader.db.status().versions[:2]]
    assert makers == ["upgrade_publisher", "upgrade_editor"]


def test_the_offices_own_grant_survives(upgraded, answers):
    scheduler = upgraded.logged_in_as(office.SCHEDULER)
    assert scheduler.value("SELECT geoadjust.request_run('2026')") > answers["queued"]["run_id"]


def test_the_users_views_give_the_same_rows(upgraded, answers):
    assert changed_rows(upgraded.logged_in_as("upgrade_reader"), answers["own_views"]) == []


def test_the_users_materialized_view_can_be_refreshed(upgraded, answers):
    view = "office.first_parcels"
    upgraded.sql(f"REFRESH MATERIALIZED VIEW {view}")
    assert changed_rows(upgraded, {view: answers["own_views"][view]}) == []


def test_the_users_views_keep_their_owners_grants_comments_and_indexes(upgraded, answers):
    assert reading.view_rights(upgraded, "office") == answers["own_view_rights"]

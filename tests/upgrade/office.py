"""The working life of a small office, through public names only.

File names are relative to the current folder, because the database keeps them.
"""

from datetime import date
from pathlib import Path

import numpy as np
import shapely
from support.datum import in_utm, write_ntv2
from support.maps import ORIGIN, SRID, Village, box, placed, shift_field, write_csv, write_layer

ROLES = ("reader", "editor", "worker", "publisher")
SCHEDULER = "upgrade_scheduler"
"""A login in none of the roles. The office itself has granted it `request_run`."""
OTHER_CRS = "EPSG:25833"
VILLAGE, HAMLET = box(-20, -20, 200, 200), box(980, -20, 1110, 110)

# Roles span the cluster, so a dump lacks them, and another database may have made them.
_ROLES = {
    **{f"geoadjust_{role}": "NOLOGIN" for role in ("owner", *ROLES)},
    **{f"upgrade_{role}": f"LOGIN IN ROLE geoadjust_{role}" for role in ROLES},
    SCHEDULER: "LOGIN",
}
ROLES_SCRIPT = "".join(
    f"DO $$ BEGIN IF to_regrole('{name}') IS NULL THEN CREATE ROLE {name} {how}; END IF; END $$;\n"
    for name, how in _ROLES.items()
)


def logins(site):
    """The reader, the editor, the worker and the publisher."""
    return [site.logged_in_as(f"upgrade_{role}") for role in ROLES]


def live_in(site):
    """Returns the ids of the open draft and of the queued run."""
    site.db.init(srid=SRID)
    site.sql(ROLES_SCRIPT)
    _, editor, worker, publisher = logins(site)

    def solved(target=None, **options):
        run_id = editor.db.run(target, wait=False, **options).run_id
        worker.db.work(until_idle=True)
        error = site.value("SELECT error FROM geoadjust.runs WHERE id = %s", run_id)
        assert site.wait_for_run(run_id) == "solved", error
        return run_id

    Village.write(Path("village"), columns=6, rows=6).load(editor.db)
    import_extras(editor)
    hasty = publisher.db.publish(solved("1982", settings={"preset": "point_by_point"}))
    publisher.db.revert(hasty.version_id - 1, reason="It bent the straights")
    publisher.db.publish(solved("1982", settings={"tile_nodes": 40}), reason="New network")

    split_parcel(editor, "2/2")
    worker.db.work(until_idle=True)
    editor.db.remove_features("shed", reason="Pulled down")
    import_sheet(editor)

    measure(editor, "spring.csv", first=0)
    homogenise = {"epochs": "keep", "preset": "homogenise", "ellipses": "measured"}
    publisher.db.publish(solved(settings=homogenise), reason="Field book 7")

    publisher.sql(
        "INSERT INTO geoadjust.run_rule (event, publish) VALUES ('conditions_added', true)"
    )
    add_conditions(editor)
    worker.db.work(until_idle=True)

    load_other_datum(editor)
    # A link table takes its surveys out of the dated epochs, so it gets a place of its own.
    hamlet = Village.write(Path("hamlet"), columns=3, rows=3, west=1000, prefix="h")
    editor.db.import_features(hamlet.map)
    editor.db.assign_surveys(hamlet.surveys)
    in_hamlet = {"area": HAMLET, "settings": {"epochs": "keep"}}
    survey_the_hamlet(editor, publisher, lambda: solved(**in_hamlet))
    load_links(editor)
    publisher.db.publish(solved("links-new", area=HAMLET), reason="The hamlet by its links")
    measure_places(editor, "links-new", ("h1", 0.02, 0.01, 0.005))
    solved(**in_hamlet, reason="Overtaken")
    editor.sql("DELETE FROM geoadjust.measurement WHERE sigma = 0.005")
    measure_places(editor, "links-new", ("h2", 0, 0, 0.015))
    solved(**in_hamlet, reason="A check that moves nothing")

    editor.db.cancel(solved("2026", area=VILLAGE), reason="Measurements are still to come")
    measure(editor, "autumn.csv", first=20)
    draft_id = solved("2026", area=VILLAGE, settings={"tile_nodes": 40}, reason="To be checked")
    queued = editor.db.run("2026", area=VILLAGE, settings={"control_points": 4}, wait=False)
    build_on_the_map(site)
    return draft_id, queued.run_id


def import_extras(editor):
    path = Path("extras.gpkg")
    write_layer(
        path,
        "buildings",
        [*placed("POLYGON ((38 38, 50 38.1, 50.1 48, 38 48.05, 38 38))"), box(70, 40, 76, 45)],
        number=["house", "shed"],
        floors=[2, None],
        height=[7.25, 2.5],
        built=[date(1958, 5, 17), None],
        owner=["Müller & Söhne", "O'Neill"],
    )
    write_layer(path, "walls", placed("LINESTRING Z (100 40 410, 110 45 411.5)"), number=["wall"])
    write_layer(path, "labels", placed("POINT (15 15)", "POINT (105 135)"), text=["Au", "Öd"])
    write_layer(path, "pipes", placed("LINESTRING (5 10, 80 75, 170 100)"), diameter=[150])
    write_layer(path, "legal", [box(188, 10, 198, 30)], number=["G1"], legal=[True])
    editor.db.import_features(
        path, parcel_layers=["legal"], riding_layers=["labels", "pipes"], reason="Second delivery"
    )


def split_parcel(editor, number):
    """In SQL, so that a worker carries it out."""
    editor.sql(f"""
        CREATE TEMPORARY TABLE halves AS
        SELECT number || '-' || half.path[1] AS number, half.geom
        FROM geoadjust.current_parcels, ST_Centroid(geom) middle, ST_Dump(ST_Split(geom,
            ST_MakeLine(ST_Translate(middle, -40, 1), ST_Translate(middle, 40, -1)))) half
        WHERE number = '{number}';
        SELECT geoadjust.request_import('halves', 'parcels', replace => true, reason => 'Split')""")


def import_sheet(editor):
    """A sheet at 1:1000, digitised in millimetres."""
    drawn = np.array([[0, 0], [180, 5], [175, 180], [5, 170], [90, 60], [60, 120]])
    ground = ORIGIN + drawn + np.random.default_rng(2).normal(0, 0.05, drawn.shape).round(2)
    rows = [(f"P{rank}", *row) for rank, row in enumerate(np.hstack([drawn, ground]), 1)]
    editor.db.import_sheet(
        write_csv(Path("pass.csv"), "point,x,y,east,north", rows),
        write_layer(Path("sheet.gpkg"), "ponds", [shapely.box(128, 128, 140, 138)], number=["W"]),
        model="affine",
        reason="Sheet of 1958",
    )


def numbered_nodes(site):
    query = "SELECT number, ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes"
    rows = site.sql(f"{query} WHERE number ~ '^[0-9]+$' ORDER BY number::integer")
    return [row[0] for row in rows], np.array([row[1:] for row in rows])


def measure(editor, name, first):
    """One measurement of each kind, a few centimetres off the map."""
    numbers, xy = numbered_nodes(editor)
    chosen = first + np.array([0, 1, 7])
    (a, b, c), (start, corner, end) = np.take(numbers, chosen), xy[chosen]
    back, ahead, chord = start - corner, end - corner, end - start
    angle = (np.arctan2(*ahead) - np.arctan2(*back)) * 200 / np.pi % 400
    offset = (chord[1] * back[0] - chord[0] * back[1]) / np.hypot(*chord)
    rows = [
        ("coordinates", "", a, "", "", *(start + np.array([0.04, -0.03])).round(3), 0.02, 1982),
        ("distance", a, "", b, round(np.hypot(*back) + 0.02, 3), "", "", 0.01, ""),
        ("angle", a, b, c, round(angle + 0.02, 4), "", "", 0.02, ""),
        ("offset", a, b, c, round(offset + 0.01, 3), "", "", 0.01, ""),
    ]
    header = "kind,from,point,to,value,east,north,sigma,epoch"
    editor.db.load_measurements(write_csv(Path(name), header, rows))


def measure_places(editor, epoch, *points):
    """Each has a number, how far east and north of its node it is measured, and a σ."""
    query = "SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes WHERE number = %s"
    rows = [
        ("coordinates", number, *np.add(editor.sql(query, number)[0], off), sigma, epoch)
        for number, *off, sigma in points
    ]
    header = "kind,point,east,north,sigma,epoch"
    editor.db.load_measurements(write_csv(Path("gnss.csv"), header, rows))


def survey_the_hamlet(editor, publisher, solved):
    """Coordinates that move nothing, that repeat, that are missed, and that drag earlier ones."""
    measure_places(editor, 1982, ("h10", 0, 0, 0.3))
    before = publisher.db.publish(solved(), reason="Confirmed")
    measure_places(editor, 1982, ("h0", 0.03, 0, 0.003), ("h0", 0.032, 0.001, 0.004))
    measure_places(editor, 1982, ("h8", 0.4, 0.3, 0.05))
    publisher.db.publish(solved(), reason="First campaign")
    measure_places(editor, 1982, ("h1", 0.1, -0.1, 0.002))
    after = publisher.db.publish(solved(), reason="Second campaign")
    publisher.db.revert(before.version_id, reason="In doubt")
    publisher.db.revert(after.version_id, reason="Right after all")


def add_conditions(editor):
    """One right angle stays a proposal. The others and the area set off the rule."""
    editor.db.propose_right_angles(layer="buildings")
    editor.sql("""
        SELECT geoadjust.accept_conditions(ARRAY(
            SELECT id FROM geoadjust.conditions ORDER BY id LIMIT 3));
        SELECT geoadjust.add_condition('area', parcel => number, value => round(area))
        FROM geoadjust.current_parcels WHERE number = '4/1'""")


def load_other_datum(editor):
    query = "SELECT point, east, north FROM geoadjust.control_points WHERE epoch = '1982'"
    points = editor.sql(f"{query} ORDER BY point")
    old = np.array([point[1:] for point in points])
    new = in_utm(old + shift_field(old)[:, ::-1] / 2).round(3)
    rows = [(point[0], *xy) for point, xy in zip(points, new, strict=True)]
    path = write_csv(Path("2026.csv"), "point,east,north", rows)
    editor.db.load_control(path, crs=OTHER_CRS, grid=write_ntv2(Path("shifts.gsb")))


def load_links(editor):
    old = ORIGIN + np.array([[1000, 0], [1090, 5], [1085, 90], [1005, 85]])
    links = np.hstack([old, old + shift_field(old)]).round(3)
    header = "old_east,old_north,new_east,new_north"
    editor.db.load_control(write_csv(Path("links.csv"), header, links))


def build_on_the_map(site):
    site.sql(f"""
        GRANT USAGE ON SCHEMA geoadjust TO {SCHEDULER};
        GRANT EXECUTE ON FUNCTION geoadjust.request_run TO {SCHEDULER};

        CREATE SCHEMA office;
        GRANT USAGE ON SCHEMA office TO PUBLIC;
        GRANT CREATE ON SCHEMA office TO upgrade_reader;

        CREATE VIEW office.parcels AS SELECT * FROM geoadjust.current_parcels;
        CREATE VIEW office.moved AS
        SELECT id, old.geom AS old_geom, now.geom
        FROM geoadjust.nodes_at(1) old JOIN geoadjust.current_nodes now USING (id);
        COMMENT ON VIEW office.moved IS 'Since the first delivery';
        CREATE VIEW office.far_moved AS
        SELECT id FROM office.moved WHERE ST_Distance(old_geom, geom) > 0.1;
        CREATE VIEW office.changes AS
        SELECT * FROM geoadjust.compare_versions(1, geoadjust.current_version());
        CREATE VIEW office.found AS
        SELECT number, geoadjust.find_node(number) AS node_id
        FROM geoadjust.current_nodes WHERE number ~ '^1';
        CREATE MATERIALIZED VIEW office.first_parcels AS SELECT * FROM geoadjust.parcels_at(1);
        CREATE UNIQUE INDEX ON office.first_parcels (id);
        GRANT SELECT ON ALL TABLES IN SCHEMA office TO upgrade_reader""")
    site.logged_in_as("upgrade_reader").sql("""
        CREATE VIEW office.readers_own AS
        SELECT number, ST_Area(old.geom) AS old_area, now.area
        FROM geoadjust.parcels_at(2) old JOIN office.parcels now USING (number);
        GRANT SELECT ON office.readers_own TO upgrade_editor""")

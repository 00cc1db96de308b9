"""Run the whole job in databases of the demo's own, on the private server."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from geoadjust_db.api.database import Database
from geoadjust_db.demo.district import write_district
from geoadjust_db.demo.old_map import OldMap, fit_old_map
from geoadjust_db.demo.outputs import write_project, write_report
from geoadjust_db.progress import Progress
from geoadjust_db.results import Edit, Run
from geoadjust_db.store.scratch import scratch_database

_REASON = "Made-up district of the demo"
_TARGET_EPOCH = "1982"

QUERIES = {
    "How far did each survey's points move?": (
        "SELECT n.survey, count(*), round(avg(r.shift)::numeric, 3) AS metres\n"
        "FROM geoadjust.run_nodes r JOIN geoadjust.current_nodes n ON n.id = r.node_id\n"
        "WHERE r.run_id = 1 GROUP BY n.survey ORDER BY metres DESC LIMIT 5;"
    ),
    "Which parcels changed most in area?": (
        "SELECT number, round((now.area - ST_Area(was.geom))::numeric, 2) AS square_metres\n"
        "FROM geoadjust.current_parcels now JOIN geoadjust.parcels_at(1) was USING (id, number)\n"
        "ORDER BY abs(now.area - ST_Area(was.geom)) DESC LIMIT 5;"
    ),
    "Who moved the node that went furthest, when, and from where?": (
        "SELECT version_id, kind, made_by, made_at, east, north, shift\n"
        "FROM geoadjust.node_history WHERE node_id = (\n"
        "  SELECT node_id FROM geoadjust.run_nodes ORDER BY shift DESC LIMIT 1);"
    ),
    "Take it back:": "SELECT geoadjust.revert_to(1, 'Just trying');",
}


@dataclass(frozen=True)
class Demo:
    database: str
    imported: Edit
    run: Run
    run_seconds: float
    queries: dict[str, str]
    report: str
    """The path of the run's report."""
    old_map: OldMap
    project: str
    """The path of the QGIS project."""


def run_demo(progress: Progress) -> Demo:
    progress("Starting the private database server", 0, 0)
    address = scratch_database("geoadjust_demo", _REASON)
    database = Database(address, progress)
    database.init()
    with tempfile.TemporaryDirectory() as folder:
        progress("Making up a district", 0, 0)
        files = write_district(Path(folder))
        imported = database.import_features(files.map, reason=_REASON)
        database.load_control(files.control, reason=_REASON)
        database.assign_surveys(files.surveys, reason=_REASON)
        old_map = fit_old_map(files.map, _REASON, progress)
    started = time.monotonic()
    run = database.run(_TARGET_EPOCH, reason="New control point coordinates", publish=True)
    seconds = time.monotonic() - started
    report = write_report(database, run.run_id)
    project = write_project(database, "geoadjust-demo")
    return Demo(address.describe(), imported, run, seconds, QUERIES, report, old_map, project)

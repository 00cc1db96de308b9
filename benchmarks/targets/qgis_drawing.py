"""Does the QGIS project draw a village as quickly in a large map as in the demo's district?"""

import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

import geoadjust_db
from benchmarks.cluster import query
from benchmarks.lab import Lab
from benchmarks.outcome import BenchmarkError, Check, Outcome
from geoadjust_db.demo.district import write_district

SCALE = 2000
QGIS_PYTHON = "/usr/bin/python3"

# The middle of the square of 400 m that has the most nodes.
_VILLAGE = """
    SELECT round(ST_X(geom) / 400) * 400, round(ST_Y(geom) / 400) * 400, count(*)
    FROM geoadjust.current_nodes GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT 1"""


def qgis_drawing(lab: Lab) -> Outcome:
    """A view at 1:2,000 in QGIS, in the large map against the demo's district."""
    outcome, imported = Outcome(), lab.imported(lab.options.medium)
    with (
        lab.cluster.database(imported.template) as large,
        lab.cluster.database() as demo,
        tempfile.TemporaryDirectory() as folder,
    ):
        _load_demo(demo, Path(folder))
        maps, views, run_ids = {"demo": demo, "large": large}, {}, {}
        for name, url in maps.items():
            lab.say(f"Adjusting the {name} map")
            run_ids[name] = lab.run(url)[0].run_id
            ((east, north, nodes),) = query(url, _VILLAGE)
            project = geoadjust_db.connect(url).qgis(Path(folder, f"{name}.qgz")).path
            views[name] = {"project": project, "east": east, "north": north, "scale": SCALE}
            outcome.figures[f"Nodes in the middle 400 m of the view, {name}"] = nodes
        for state in ("draft", "published"):
            if state == "published":
                for name, url in maps.items():
                    geoadjust_db.connect(url).publish(run_ids[name])
            lab.say(f"Drawing the {state} run")
            seconds = _drawing_times(views, lab.options.samples)
            ratio = seconds["large"] / seconds["demo"]
            outcome.checks.append(Check(f"Time, large / demo: {state}", ratio, "at most", 2))
            outcome.figures |= {f"Seconds, {name}, {state}": seconds[name] for name in maps}
    outcome.figures["Nodes"] = imported.nodes
    return outcome


def _load_demo(url: str, folder: Path) -> None:
    files, database = write_district(folder), geoadjust_db.connect(url)
    database.init()
    database.import_features(files.map)
    database.load_control(files.control)
    database.assign_surveys(files.surveys)
    query(url, "VACUUM ANALYZE")


def _drawing_times(views: dict[str, dict[str, object]], samples: int) -> dict[str, float]:
    """The median of each."""
    script = Path(__file__).parents[1] / "inside_qgis.py"
    done = subprocess.run(
        [QGIS_PYTHON, "-I", script, json.dumps(views), str(samples)],
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise BenchmarkError(
            f"QGIS could not draw. Is python3-qgis installed? {done.stderr[-500:]}"
        )
    return {name: statistics.median(times) for name, times in json.loads(done.stdout).items()}

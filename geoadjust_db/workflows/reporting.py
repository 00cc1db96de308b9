"""Write the report of a run."""

from pathlib import Path

from geoadjust_db.arrays import Floats, Ints
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.progress import Progress
from geoadjust_db.report.content import Content
from geoadjust_db.report.file import write_page
from geoadjust_db.results import Report
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.runs import evaluation, run_inputs
from geoadjust_db.store.runs.draft_map import draft_map
from geoadjust_db.store.runs.neighbourhoods import Nodes
from geoadjust_db.worker.control_prior import control_of


def report(
    connection: Connection, run_id: int, path: Path, overwrite: bool, progress: Progress
) -> Report:
    def page() -> str:
        progress("Reading the draft", 0, 0)
        with snapshot(connection):
            content = _content(connection, run_id)
        # Matplotlib takes a second to load, which a refused request need not wait for.
        from geoadjust_db.report.page import render

        return render(content, progress)

    write_page(path, overwrite, page)
    return Report(str(path), run_id)


def _content(connection: Connection, run_id: int) -> Content:
    run = evaluation.run_record(connection, run_id)
    draft, nodes = draft_map(connection, run)
    baseline: Floats | str = "This run changes no epoch."
    try:
        if run.target_epoch is not None:
            baseline = point_by_point(connection, run_id, nodes.ids, nodes.xy, nodes.survey_ids)
    except GeoAdjustError as error:
        baseline = str(error)
    control = evaluation.control_points(connection, run_id)
    findings = evaluation.findings(connection, run_id)
    observations = evaluation.observation_figures(connection, run_id)
    accuracy = evaluation.accuracy_figures(connection, run, nodes)
    return Content(run, draft, control, findings, baseline, observations, accuracy)


def point_by_point(
    connection: Connection, run_id: int, node_ids: Ints, xy: Floats, survey_ids: Ints
) -> Floats:
    """(n, 2): each node takes its own control shift, from the run's control points, unguarded."""
    settings = run_inputs.settings(connection, run_id).model_copy(
        update={
            "graphic_nodes": "follow",
            "connection": "shifts",
            "interpolation": "inverse_distance",
        }
    )
    return control_of(connection, run_id, Nodes(node_ids, survey_ids, xy), settings).prior.shift

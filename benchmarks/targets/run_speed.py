"""Is the whole job faster than what a PostGIS user would write instead?"""

from benchmarks.baselines import point_by_point
from benchmarks.lab import Lab
from benchmarks.maps import TARGET_EPOCH
from benchmarks.outcome import Check, Measurement, Outcome, each_time, median_ratio


def run_speed(lab: Lab) -> Outcome:
    """A run from request to published version, against one point-by-point UPDATE."""
    imported = lab.main_map()
    runs, updates = [], []
    for _ in range(lab.options.rounds):
        run, measurement = lab.whole_run(imported)
        runs.append(measurement)
        with lab.cluster.database(imported.template) as url:
            lab.say("Moving the points one by one")
            is_indexed = point_by_point.prepare(url, TARGET_EPOCH)
            updated, measurement = lab.measure(point_by_point.move_points, url)
        updates.append(measurement)
    return Outcome(
        [Check("Time, ours / UPDATE, median", median_ratio(runs, updates), "at most", 0.7)],
        {"Ours": Measurement.mean(runs), "Point by point": Measurement.mean(updates)},
        {
            "Map": imported.name,
            "Nodes": imported.nodes,
            "Ours, each": each_time(runs),
            "Point by point, each": each_time(updates),
            "Points updated by the baseline": updated,
            "Its search for control points": "by index" if is_indexed else "without the index",
            **{
                f"Run: {key}": value
                for key, value in (run.summary or {}).items()
                if isinstance(value, int | float)
            },
        },
    )

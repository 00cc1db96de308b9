"""Is a draft's report made sooner than the draft?"""

import tempfile
from pathlib import Path

from benchmarks import client
from benchmarks.lab import Lab
from benchmarks.outcome import MEGABYTE, Check, Measurement, Outcome, each_time


def report_speed(lab: Lab) -> Outcome:
    """The report of a draft of the medium map, against making that draft."""
    imported = lab.imported(lab.options.medium)
    with lab.cluster.database(imported.template) as url, tempfile.TemporaryDirectory() as folder:
        lab.say(f"Making a draft of {imported.nodes:,} nodes, and its report")
        run, drafting = lab.run(url)
        path = Path(folder, "report.html")
        reports = [
            lab.measure(client.report, url, run.run_id, path)[1] for _ in range(lab.options.rounds)
        ]
        size = path.stat().st_size
    reporting = Measurement.mean(reports)
    return Outcome(
        [Check("Time, report / draft", reporting.seconds / drafting.seconds, "at most", 1)],
        {"Report": reporting, "Draft": drafting},
        {"Nodes": imported.nodes, "Report, each": each_time(reports), "MB": size / MEGABYTE},
    )

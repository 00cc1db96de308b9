"""Does the time grow only as the map does, and the memory not at all?"""

from benchmarks.lab import Lab
from benchmarks.memory import SERVER
from benchmarks.outcome import Check, Measurement, Outcome, each_time

# Ten times the nodes may cost twelve times as much.
COST_PER_NODE_GROWTH = 1.2
MOST_MEGABYTES = 2000
# More tiles hold a somewhat larger one, and the allocator keeps a little of each.
WORKER_MEMORY_GROWTH = 1.25


def scaling(lab: Lab) -> Outcome:
    """Import and run of the large map, against those of the medium one.

    The medium map is measured before and after the large one, because a machine's speed drifts.
    """
    sizes = lab.options.medium, lab.options.large
    medium, large = (lab.imported(nodes) for nodes in sizes)
    medium_imports = [medium.importing, lab.import_again(sizes[0])]
    before, large_run, after = (lab.whole_run(one)[1] for one in (medium, large, medium))
    medium_import, medium_run = Measurement.mean(medium_imports), Measurement.mean([before, after])
    measurements = {
        "Import, medium": medium_import,
        "Import, large": large.importing,
        "Run, medium": medium_run,
        "Run, large": large_run,
    }
    allowed = COST_PER_NODE_GROWTH * sizes[1] / sizes[0]
    import_growth = large.importing.seconds / medium_import.seconds
    peak = max(max(one.peak_megabytes.values()) for one in measurements.values())
    memory_growth = _worker_peak(large_run) / _worker_peak(medium_run)
    checks = [
        Check("Import time, large / medium", import_growth, "at most", allowed),
        Check(
            "Run time, large / medium", large_run.seconds / medium_run.seconds, "at most", allowed
        ),
        Check("Largest process, MB", peak, "at most", MOST_MEGABYTES),
        Check("Worker's memory, large / medium", memory_growth, "at most", WORKER_MEMORY_GROWTH),
    ]
    figures: dict[str, float | str] = {
        "Nodes, medium": medium.nodes,
        "Nodes, large": large.nodes,
        "Import, medium, each": each_time(medium_imports),
        "Run, medium, each": each_time([before, after]),
    }
    return Outcome(checks, measurements, figures)


def _worker_peak(run: Measurement) -> float:
    """The client counts, since it may solve tiles itself."""
    return max(peak for process, peak in run.peak_megabytes.items() if process != SERVER)

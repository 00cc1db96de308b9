"""How much disk does a map need?"""

from collections import Counter

import geoadjust_db
from benchmarks.cluster import query
from benchmarks.lab import ImportedMap, Lab
from benchmarks.outcome import Check, Outcome

_TABLE_BYTES = """
    SELECT relname, pg_total_relation_size(oid) FROM pg_class
    WHERE relnamespace = 'geoadjust'::regnamespace AND relkind IN ('r', 'm')
"""
SMALLEST_LISTED_SHARE = 0.01
FIRST_RUN, SECOND_RUN = "published run, compacted", "second run, compacted"


def storage(lab: Lab) -> Outcome:
    """Bytes stored per node of the map, with indexes: by the import, and by each version.

    Versions are measured between compacted states, so that dead rows do not count as history. The
    second run follows a revert, and shows what each further one keeps.
    """
    outcome = Outcome()
    maps = {one.name: one for one in (lab.main_map(), lab.imported(lab.options.medium))}
    for name, imported in maps.items():
        steps, moved = _steps(lab, imported)
        outcome.figures |= {f"{name}: nodes": imported.nodes, f"{name}: nodes moved": moved}
        for step, growth in steps.items():
            outcome.figures[f"{name}: {step}"] = growth.total() / imported.nodes
            for table, size in growth.most_common():
                if abs(size) >= SMALLEST_LISTED_SHARE * growth.total():
                    outcome.figures[f"{name}: {step}: {table}"] = size / imported.nodes
        kept = max(steps[step].total() for step in (FIRST_RUN, SECOND_RUN)) / imported.nodes
        outcome.checks.append(
            Check(f"Bytes per node that a run keeps, {name}", kept, "at most", 250)
        )
    return outcome


def _steps(lab: Lab, imported: ImportedMap) -> tuple[dict[str, Counter[str]], int]:
    """By how much each step makes each table grow, and how many nodes it moves."""
    with lab.cluster.database() as url:
        geoadjust_db.connect(url).init()
        empty = _table_bytes(url)
    with lab.cluster.database(imported.template) as url:
        lab.say("Measuring the tables after an import, a run, a revert and another run")
        database = geoadjust_db.connect(url)
        first_version = database.status().version_id
        as_imported, before = _table_bytes(url), _compacted_bytes(url)
        run, _ = lab.run(url, publish=True)
        as_published, published = _table_bytes(url), _compacted_bytes(url)
        database.revert(first_version)
        reverted = _compacted_bytes(url)
        lab.run(url, publish=True)
        again = _compacted_bytes(url)
    steps = {
        "import": _growth(empty, as_imported),
        "import, compacted": _growth(empty, before),
        "published run, with dead rows": _growth(before, as_published),
        FIRST_RUN: _growth(before, published),
        "revert, compacted": _growth(published, reverted),
        SECOND_RUN: _growth(reverted, again),
    }
    return steps, (run.summary or {})["nodes_moved"]


def _growth(before: Counter[str], after: Counter[str]) -> Counter[str]:
    """The operator would leave out the tables that shrink."""
    return Counter({table: size - before[table] for table, size in after.items()})


def _table_bytes(url: str) -> Counter[str]:
    return Counter(dict(query(url, _TABLE_BYTES)))


def _compacted_bytes(url: str) -> Counter[str]:
    query(url, "VACUUM (FULL, ANALYZE)")
    return _table_bytes(url)

"""Does an attached table cost little more than the office's own SQL would?"""

import statistics
import time
from pathlib import Path

import psycopg
import pyogrio.raw

import geoadjust_db
from benchmarks.cluster import query
from benchmarks.lab import Lab
from benchmarks.outcome import BenchmarkError, Check, Outcome
from benchmarks.targets.import_speed import real_or_small_map

_CHANGED_ROWS = 10
_TABLE = """
    CREATE TABLE parcels (id serial PRIMARY KEY, owner text, geom geometry(MultiPolygon, {srid}));
    CREATE INDEX ON parcels USING gist (geom)"""
_TIME_IN_WRITE_BACK = """
    SELECT total_time / 1000 FROM pg_stat_xact_user_functions WHERE funcname = '_write_back'"""


def write_back(lab: Lab) -> Outcome:
    """Writing a run back to a real map's table, against a plain UPDATE with ST_Translate.

    The server times the write-back, from its locks to its last check, inside `publish_run`.
    """
    name, paths = real_or_small_map(lab)
    ours, plain = list[float](), list[float]()
    with lab.cluster.database() as url:
        database = geoadjust_db.connect(url)
        database.init()
        rows = _load(url, paths)
        query(url, "CREATE TABLE copy (LIKE parcels INCLUDING ALL)")
        query(url, "INSERT INTO copy TABLE parcels")
        database.attach("parcels")
        corner = "SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes LIMIT 1"
        ((east, north),) = query(url, corner)
        link = [[east], [north], [east + 0.3], [north + 0.2]]
        query(url, "SELECT geoadjust.load_links('link', %s, %s, %s, %s)", *link)
        run_id = database.run().run_id
        for _ in range(lab.options.samples):
            query(url, "VACUUM ANALYZE")
            with psycopg.connect(url) as connection:
                start = time.perf_counter()
                connection.execute("UPDATE copy SET geom = ST_Translate(geom, 0.3, 0.2)")
                plain.append(time.perf_counter() - start)
                connection.execute("SET LOCAL track_functions = pl")
                connection.execute("SELECT geoadjust.publish_run(%s)", [run_id])
                ours += connection.execute(_TIME_IN_WRITE_BACK).fetchall()[0]
                written = connection.execute("SELECT rows_written FROM geoadjust.attached_tables")
                if written.fetchall() != [(rows,)]:
                    raise BenchmarkError("The run has not moved every row.")
                connection.rollback()
    ours_seconds, plain_seconds = map(statistics.median, (ours, plain))
    return Outcome(
        [Check("Time, write-back / UPDATE", ours_seconds / plain_seconds, "at most", 2)],
        figures={
            "Map": name,
            "Rows": rows,
            "Write-back, s": ours_seconds,
            "UPDATE, s": plain_seconds,
        },
    )


def sync(lab: Lab) -> Outcome:
    """A sync of ten redrawn rows, in a map of a million nodes against one of 100,000."""
    sizes = lab.options.small, lab.options.medium
    with lab.cluster.database() as small, lab.cluster.database() as medium:
        seconds: dict[str, list[float]] = {small: [], medium: []}
        for url, nodes in zip(seconds, sizes, strict=True):
            lab.say(f"Attaching the parcels of {nodes:,} nodes")
            geoadjust_db.connect(url).init()
            _load(url, lab.files(nodes).districts)
            geoadjust_db.connect(url).attach("parcels")
            query(url, "VACUUM ANALYZE")
        for sample in range(lab.options.samples):
            for url, times in seconds.items():
                times.append(_sync_some_rows(url, first=1 + sample * _CHANGED_ROWS))
        nodes_of = [geoadjust_db.connect(url).status().nodes for url in seconds]
    in_small, in_medium = map(statistics.median, seconds.values())
    return Outcome(
        [Check("Time, large map / small map", in_medium / in_small, "at most", 2)],
        figures={f"{nodes_of[0]:,} nodes, s": in_small, f"Against {nodes_of[1]:,}, s": in_medium},
    )


def _load(url: str, paths: list[Path]) -> int:
    for rank, path in enumerate(paths):
        meta, _, wkbs, _ = pyogrio.raw.read(path, layer="parcels", columns=[])
        srid = int(meta["crs"].split(":")[1])
        if rank == 0:
            query(url, _TABLE.format(srid=srid))
        insert = """INSERT INTO parcels (geom)
            SELECT ST_Multi(ST_GeomFromWKB(wkb, %s)) FROM unnest(%b::bytea[]) wkb"""
        query(url, insert, srid, list(wkbs))
    return query(url, "SELECT count(*) FROM parcels")[0][0]


def _sync_some_rows(url: str, first: int) -> float:
    """Each gets an owner, and a vertex in the middle of its longest sides."""
    query(
        url,
        "UPDATE parcels SET owner = 'new', geom = ST_Segmentize(geom, ST_Perimeter(geom) / "
        "ST_NPoints(geom)) WHERE id BETWEEN %s AND %s",
        first,
        first + _CHANGED_ROWS - 1,
    )
    start = time.perf_counter()
    done = geoadjust_db.connect(url).sync()
    seconds = time.perf_counter() - start
    if done.tables[0].redrawn != _CHANGED_ROWS:
        raise BenchmarkError(f"The sync has taken {done.tables[0].redrawn} redrawn rows.")
    return seconds

"""Keep the fit of a sheet with the version that imported its features."""

from dataclasses import asdict
from pathlib import Path

from psycopg.types.json import Json

from geoadjust_db.results.tools import SheetFit
from geoadjust_db.store.connection import Connection


def record_fit(connection: Connection, fit: SheetFit, pass_points: Path, source: Path) -> None:
    """Call it after the import, in the same transaction."""
    points = [{**asdict(one), "suspect": one.point in fit.suspects} for one in fit.pass_points]
    record = {
        "model": fit.model,
        "matrix": fit.matrix,
        "mirrored": fit.mirrored,
        "redundancy": fit.redundancy,
        "sigma": fit.sigma,
        "pass_point_file": str(pass_points),
        "source_file": str(source),
        "notes": fit.notes,
    }
    connection.execute("SELECT _record_sheet_fit(%s, %s)", [Json(record), Json(points)])

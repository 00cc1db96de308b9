"""Move a cadastral map in PostGIS to new control point coordinates, keeping its straight lines.

The public names are those in `__all__`, and the classes in `geoadjust_db.results`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geoadjust_db.errors import GeoAdjustError

if TYPE_CHECKING:
    from geoadjust_db.api.database import Database, connect
    from geoadjust_db.api.tools import contours, fit_bundle, georeference, locate

__all__ = [
    "Database",
    "GeoAdjustError",
    "connect",
    "contours",
    "fit_bundle",
    "georeference",
    "locate",
]


def __getattr__(name: str) -> Any:
    """Loads the database driver only when it is needed, so that `--help` is quick."""
    if name in __all__:
        module = "database" if name in ("Database", "connect") else "tools"
        return getattr(import_module(f"geoadjust_db.api.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""The tables, which Alembic compares the database against.

Tables with a row per node have no foreign keys: checking them row by row would cost more than
the adjustment. `verify` checks the references instead.
"""

from geoadjust_db.store.models import (
    attached,
    control,
    datum,
    graph,
    history,
    matching,
    observations,
    qgis,
    requests,
    runs,
    sheets,
)
from geoadjust_db.store.models.base import SCHEMA, Base

__all__ = [
    "SCHEMA",
    "Base",
    "attached",
    "control",
    "datum",
    "graph",
    "history",
    "matching",
    "observations",
    "qgis",
    "requests",
    "runs",
    "sheets",
]

"""What the public API returns. `--json` prints the same fields."""

import sys

from geoadjust_db.results import observations, tools
from geoadjust_db.results.attached import AttachedTable, Sync, SyncedTable
from geoadjust_db.results.control import AssignedSurveys, ControlCheck, Epoch, LoadedControl
from geoadjust_db.results.edits import Edit, Finding
from geoadjust_db.results.matching import Match, Matching, UnmatchedPoint
from geoadjust_db.results.observations import (
    Condition,
    LoadedEntries,
    Measurement,
    NodeEllipse,
    ProposedShapes,
    Residual,
    Residuals,
)
from geoadjust_db.results.outputs import Applied, Export, QgisProject, Tinshift
from geoadjust_db.results.runs import Report, Run, Version
from geoadjust_db.results.status import Status, Violation, Worker
from geoadjust_db.results.tools import (
    AdjustedObservation,
    Bundle,
    BundleLine,
    BundlePoint,
    Contours,
    LocatedPoint,
    Location,
    PassPoint,
    Rectifier,
    RectifierPlane,
    SheetFit,
    SheetImage,
    SheetPoint,
    SheetSide,
)

__all__ = [
    "AdjustedObservation",
    "Applied",
    "AssignedSurveys",
    "AttachedTable",
    "Bundle",
    "BundleLine",
    "BundlePoint",
    "Condition",
    "Contours",
    "ControlCheck",
    "Edit",
    "Epoch",
    "Export",
    "Finding",
    "LoadedControl",
    "LoadedEntries",
    "LocatedPoint",
    "Location",
    "Match",
    "Matching",
    "Measurement",
    "NodeEllipse",
    "PassPoint",
    "ProposedShapes",
    "QgisProject",
    "Rectifier",
    "RectifierPlane",
    "Report",
    "Residual",
    "Residuals",
    "Run",
    "SheetFit",
    "SheetImage",
    "SheetPoint",
    "SheetSide",
    "Status",
    "Sync",
    "SyncedTable",
    "Tinshift",
    "UnmatchedPoint",
    "Version",
    "Violation",
    "Worker",
]

# Programs that were written against 0.1.0 may import from the modules that it had.
contours = field = sheets = tools
fieldwork = observations
for _name in ("contours", "field", "sheets", "fieldwork"):
    sys.modules[f"{__name__}.{_name}"] = globals()[_name]

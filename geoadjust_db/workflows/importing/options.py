"""All that a user can say about one import. It is handed on whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.vector import position_errors

SMALLEST_TOLERANCE, _LARGEST_TOLERANCE = 0.000001, 1.0
_RECORDED = ("tolerance", "replace", "join_moved", "district", "parcel_layers", "riding_layers")


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The arguments of `Database.import_features`, under the same names."""

    paths: Sequence[Path] = ()
    tables: Sequence[str] = ()
    query: str | None = None
    layer: str | None = None
    replace: bool = False
    join_moved: bool = False
    tolerance: float = 0.001
    district: str | None = None
    parcel_layers: Sequence[str] | None = None
    riding_layers: Sequence[str] = ()
    only_layers: Sequence[str] = ()
    fields: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    crs: str | None = None
    pipeline: str | None = None
    grid: Path | None = None
    dry_run: bool = False
    findings: Path | None = None
    overwrite: bool = False
    reason: str | None = None
    position_error: float | None = None

    def __post_init__(self) -> None:
        if not SMALLEST_TOLERANCE <= self.tolerance <= _LARGEST_TOLERANCE:
            raise GeoAdjustError(
                f"The tolerance is {self.tolerance}; it must be from {SMALLEST_TOLERANCE:f} "
                f"to {_LARGEST_TOLERANCE:g} metres."
            )
        if self.position_error is not None and not position_errors.is_allowed(self.position_error):
            raise GeoAdjustError(
                f"The position error is {self.position_error}; "
                f"it must be {position_errors.ALLOWED}."
            )

    def recorded(self) -> dict[str, object]:
        """Those that are kept with the version."""
        given = () if self.position_error is None else ("position_error",)
        return {name: getattr(self, name) for name in (*_RECORDED, *given)}


def layer_choices(name: str, asked: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a single layer, from the arguments `parcels` and `riding` of SQL."""
    return {
        "parcel_layers": {None: None, True: [name], False: []}[asked.get("parcels")],
        "riding_layers": [name] if asked.get("riding") else [],
    }

"""All that a user can say about one import. It is handed on whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError

SMALLEST_TOLERANCE, _LARGEST_TOLERANCE = 0.000001, 1.0
_RECORDED = ("tolerance", "replace", "join_moved", "district", "parcel_layers", "riding_layers")


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The arguments of `Database.import_features`, under the same names."""

    paths: Sequence[Path] = ()
    table: str | None = None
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

    def __post_init__(self) -> None:
        if not SMALLEST_TOLERANCE <= self.tolerance <= _LARGEST_TOLERANCE:
            raise GeoAdjustError(
                f"The tolerance is {self.tolerance}; it must be from {SMALLEST_TOLERANCE:f} "
                f"to {_LARGEST_TOLERANCE:g} metres."
            )

    def recorded(self) -> dict[str, object]:
        """Those that are kept with the version."""
        return {name: getattr(self, name) for name in _RECORDED}

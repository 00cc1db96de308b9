"""What the project needs to know of a database."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LayerView:
    """A view in the schema geoadjust_layers."""

    view_name: str
    layer: str
    role: str
    shape: str
    is_only_view: bool
    columns: list[str]
    median_area: float | None
    """Of a sample of its polygons."""


@dataclass(frozen=True)
class Content:
    connection: dict[str, str]
    """libpq's keywords. None is secret."""
    srid: int
    extent: tuple[float, float, float, float]
    """West, south, east and north."""
    epochs: list[str]
    layers: list[LayerView]

"""Epochs, control points and surveys. Users edit these tables."""

from datetime import date

from geoalchemy2 import WKBElement
from sqlalchemy import CheckConstraint, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    Base,
    Off,
    Serial,
    Zero,
    geometry,
    refers_to,
    spatial_index,
)


def _trimmed_name() -> CheckConstraint:
    return CheckConstraint("name <> '' AND name = btrim(name)", name="name")


class Epoch(Base):
    __tablename__ = "epoch"
    __table_args__ = (_trimmed_name(),)

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)
    starts_on: Mapped[date | None]
    complete: Mapped[Off]
    revision: Mapped[Zero]  # counts changes of its coordinates, to tell a stale draft


class ControlPoint(Base):
    __tablename__ = "control_point"
    __table_args__ = (_trimmed_name(),)

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)


class ControlCoordinate(Base):
    __tablename__ = "control_coordinate"
    __table_args__ = (
        UniqueConstraint("point_id", "epoch_id"),
        # With the point, because the planner takes a new epoch for empty, and looks points up here.
        Index(None, "epoch_id", "point_id"),
        # Also false for NaN and for an empty point.
        CheckConstraint(
            "coalesce(abs(ST_X(geom)) < 1e8 AND abs(ST_Y(geom)) < 1e8, false)", name="finite"
        ),
        CheckConstraint("sigma > 0 AND sigma <= 100", name="sigma"),
        spatial_index(),
    )

    id: Mapped[Serial]
    point_id: Mapped[int] = refers_to("control_point")
    epoch_id: Mapped[int] = refers_to("epoch")
    geom: Mapped[WKBElement] = geometry("POINT")
    sigma: Mapped[float | None]  # of a link, at its end


class Survey(Base):
    __tablename__ = "survey"
    __table_args__ = (UniqueConstraint("name", "district"), _trimmed_name())

    id: Mapped[Serial]
    # Indexed, so that an import need not read the surveys of a whole country.
    district: Mapped[str] = mapped_column(server_default="", index=True)
    name: Mapped[str]
    epoch_id: Mapped[int | None] = refers_to("epoch")
    adjusted: Mapped[Off]  # a run put it in its epoch, so only a run or a revert may change that
    inferred: Mapped[Off]  # nobody assigned its epoch, so it follows its name and the epochs' dates


class LinkTable(Base):
    """Two epochs whose shifts apply to the map as it stood when they were loaded."""

    __tablename__ = "link_table"

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)
    old_epoch_id: Mapped[int] = refers_to("epoch", unique=True)
    new_epoch_id: Mapped[int] = refers_to("epoch", unique=True)
    map_epoch_ids: Mapped[list[int]]  # the epochs that the map's nodes were in

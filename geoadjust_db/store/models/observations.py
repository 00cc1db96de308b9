"""Measurements and conditions, and what runs made of them."""

from geoalchemy2 import WKBElement
from sqlalchemy import BigInteger, Boolean, ForeignKey, Index, text
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    SCHEMA,
    Base,
    BigInt,
    BigKey,
    BigSerial,
    Key,
    NodeIds,
    Off,
    Serial,
    geometry,
    refers_to,
    spatial_index,
)


class MeasurementColumns:
    kind: Mapped[str]  # a trigger checks it, so that a new kind needs no migration
    name: Mapped[str | None]
    node_ids: Mapped[NodeIds]
    value: Mapped[float | None]
    east: Mapped[float | None]
    north: Mapped[float | None]
    sigma: Mapped[float]
    node_id: Mapped[BigInt]  # where it is shown; a trigger sets it


class Measurement(MeasurementColumns, Base):
    """It is used up while a version in force names a run that lists it in `run_measurement`."""

    __tablename__ = "measurement"
    __table_args__ = (Index(None, "node_id"),)

    id: Mapped[Serial] = mapped_column(sort_order=-1)
    epoch_id: Mapped[int | None] = refers_to("epoch")


class Condition(Base):
    __tablename__ = "condition"
    __table_args__ = (Index(None, "node_id"),)

    id: Mapped[Serial]
    kind: Mapped[str]
    name: Mapped[str | None]
    node_ids: Mapped[list[int] | None] = mapped_column(ARRAY(BigInteger))
    parcel_id: Mapped[BigInt | None]
    value: Mapped[float | None]
    gaps: Mapped[list[float] | None]
    scalable: Mapped[list[bool] | None] = mapped_column(ARRAY(Boolean))
    accepted: Mapped[bool] = mapped_column(server_default=text("true"))
    node_id: Mapped[BigInt]  # where it is shown; a trigger sets it


class MeasurementNode(Base):
    """Lets a tile find the measurements at its nodes. Triggers keep it."""

    __tablename__ = "measurement_node"

    node_id: Mapped[BigKey]
    measurement_id: Mapped[int] = mapped_column(
        ForeignKey(f"{SCHEMA}.measurement.id", ondelete="CASCADE"), primary_key=True, index=True
    )


class ConditionNode(Base):
    """The same for the accepted conditions."""

    __tablename__ = "condition_node"

    node_id: Mapped[BigKey]
    condition_id: Mapped[int] = mapped_column(
        ForeignKey(f"{SCHEMA}.condition.id", ondelete="CASCADE"), primary_key=True, index=True
    )


class ObservationChange(Base):
    """Where a measurement or condition came, changed or went. Ids follow the order of commits."""

    __tablename__ = "observation_change"

    id: Mapped[BigSerial]
    relation: Mapped[str]
    row_id: Mapped[int]
    extent: Mapped[WKBElement] = geometry("POLYGON", nullable=True)


class RunMeasurement(MeasurementColumns, Base):
    """A copy of a measurement that the run took. The tile that owns its node adds the results."""

    __tablename__ = "run_measurement"
    __table_args__ = (spatial_index(),)

    run_id: Mapped[int] = refers_to("run", primary_key=True, sort_order=-2)
    measurement_id: Mapped[Key] = mapped_column(index=True, sort_order=-1)
    geom: Mapped[WKBElement] = geometry("POINT")
    residual: Mapped[float | None]
    residual_east: Mapped[float | None]
    residual_north: Mapped[float | None]
    redundancy: Mapped[float | None]
    normalised_residual: Mapped[float | None]
    suspect: Mapped[bool | None]
    weight: Mapped[float | None]
    checked_by_field: Mapped[Off]  # then planning has given all of these but the residuals


class RunCondition(Base):
    """Planning adds those that the run enforces, and measuring all that touch its nodes."""

    __tablename__ = "run_condition"
    __table_args__ = (spatial_index(),)

    run_id: Mapped[int] = refers_to("run", primary_key=True)
    condition_id: Mapped[Key]
    kind: Mapped[str]
    name: Mapped[str | None]
    enforced: Mapped[Off]
    geom: Mapped[WKBElement] = geometry("POINT")
    old_misclosure: Mapped[float | None]
    misclosure: Mapped[float | None]
    met: Mapped[bool | None]


class RunEllipse(Base):
    __tablename__ = "run_ellipse"
    __table_args__ = (spatial_index(),)

    run_id: Mapped[int] = refers_to("run", primary_key=True)
    node_id: Mapped[BigKey]
    number: Mapped[str | None]
    geom: Mapped[WKBElement] = geometry("POINT")
    major: Mapped[float | None]
    minor: Mapped[float | None]
    bearing: Mapped[float | None]

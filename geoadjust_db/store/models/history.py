"""Versions and what they changed. These tables only grow."""

from typing import Any

from geoalchemy2 import WKBElement
from sqlalchemy import Computed, Index, PrimaryKeyConstraint, SmallInteger, text
from sqlalchemy.dialects.postgresql import INT4MULTIRANGE, INT8RANGE, JSONB
from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    Base,
    BigInt,
    BigKey,
    BigSerial,
    Json,
    Key,
    Login,
    Now,
    geometry,
    one_of,
    refers_to,
    spatial_index,
)
from geoadjust_db.store.models.graph import (
    AccuracyColumns,
    EdgeColumns,
    FaceColumns,
    FeatureColumns,
)


class Version(Base):
    """Who changed the map, when and why. Ids have no gaps and follow the order of commits."""

    __tablename__ = "version"
    __table_args__ = (
        one_of("kind", "import", "edit", "sync", "run", "revert", "undo"),
        spatial_index("extent"),
    )

    id: Mapped[Key]
    kind: Mapped[str]
    made_at: Mapped[Now]
    made_by: Mapped[Login]
    reason: Mapped[str | None]
    settings: Mapped[Json]
    software: Mapped[str]
    run_id: Mapped[int | None] = refers_to("run", unique=True)
    # Names the version's rows in position_history, which a run writes before there is a version.
    change_id: Mapped[int] = mapped_column(
        Computed("coalesce(run_id, -id)", persisted=True), unique=True
    )
    reverted_to: Mapped[int | None]
    # Of a revert or an undo: the earlier versions that still make up the map.
    in_force: Mapped[Any] = mapped_column(INT4MULTIRANGE, nullable=True)
    summary: Mapped[Json]
    # The new nodes of riding features. Ids are never reused, so they ride for good.
    riding_node_ids: Mapped[Any] = mapped_column(INT8RANGE, nullable=True)
    extent: Mapped[WKBElement] = geometry("POLYGON", nullable=True)


class PositionHistory(AccuracyColumns, Base):
    """A node as a change left it, or as a draft would. No geometry means that it was removed.

    Workers write a draft straight into this table. Its rows that are `changed` become history when
    a version names their run.
    """

    __tablename__ = "position_history"
    __table_args__ = (
        PrimaryKeyConstraint("change_id", "node_id"),
        Index(None, "node_id"),  # a key that repeats takes only 6 bytes more
        spatial_index(),
    )

    node_id: Mapped[BigInt]
    change_id: Mapped[int]
    survey_id: Mapped[int | None]
    tile_id: Mapped[int | None]
    flags: Mapped[int | None] = mapped_column(SmallInteger)  # the bits of NodeFlag
    changed: Mapped[bool] = mapped_column(server_default=text("true"))
    geom: Mapped[WKBElement] = geometry("POINT", nullable=True)
    old_geom: Mapped[WKBElement] = geometry("POINT", nullable=True)
    number: Mapped[str | None]


class SurveyHistory(Base):
    __tablename__ = "survey_history"
    __table_args__ = (Index(None, "version_id"),)

    survey_id: Mapped[int] = refers_to("survey", primary_key=True)
    version_id: Mapped[Key]
    old_epoch_id: Mapped[int | None] = refers_to("epoch")
    new_epoch_id: Mapped[int | None] = refers_to("epoch")
    was_adjusted: Mapped[bool]


class LayerHistory(Base):
    """A layer as a version left it."""

    __tablename__ = "layer_history"

    layer_id: Mapped[int] = refers_to("layer", primary_key=True)
    version_id: Mapped[Key]
    role: Mapped[str]
    fields: Mapped[list[dict[str, Any]]] = mapped_column(JSONB)


class Retired:
    """A row that was in the map from `version_id` up to, but not in, `until_version_id`."""

    id: Mapped[BigKey] = mapped_column(sort_order=-1)
    version_id: Mapped[Key] = mapped_column(sort_order=-1)
    until_version_id: Mapped[int] = mapped_column(sort_order=-1, index=True)


class RetiredEdge(Retired, EdgeColumns, Base):
    __tablename__ = "retired_edge"


class RetiredFace(Retired, FaceColumns, Base):
    __tablename__ = "retired_face"


class RetiredFeature(Retired, FeatureColumns, Base):
    __tablename__ = "retired_feature"
    __table_args__ = (Index(None, "version_id"),)


class AuditLog(Base):
    __tablename__ = "audit_log"
    __table_args__ = (Index(None, "table_name", "row_id"),)

    id: Mapped[BigSerial]
    changed_at: Mapped[Now]
    changed_by: Mapped[Login]
    reason: Mapped[str | None]
    version_id: Mapped[int | None]
    table_name: Mapped[str]
    operation: Mapped[str]
    row_id: Mapped[BigInt]
    old_row: Mapped[Json | None]
    new_row: Mapped[Json | None]

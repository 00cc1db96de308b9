"""The office's own tables, and what was in them when they were last read or written."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import UniqueConstraint
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    Base,
    BigInt,
    BigKey,
    BigSerial,
    Json,
    Key,
    Login,
    NodeIds,
    Now,
    Serial,
    one_of,
)


class Attachment(Base):
    """One geometry column of a table. It is known by name, because a restore changes each OID."""

    __tablename__ = "attachment"

    id: Mapped[Serial]
    schema_name: Mapped[str]
    table_name: Mapped[str]
    key_column: Mapped[str]
    geometry_column: Mapped[str]
    geometry_type: Mapped[str]
    fields: Mapped[list[Any]] = mapped_column(JSONB)
    layer: Mapped[str]
    options: Mapped[Json]
    attached_by: Mapped[Login]
    attached_at: Mapped[Now]
    synced_at: Mapped[datetime | None]
    # Of the table's files, columns and triggers. While it holds, `row_change` is complete.
    # NULL from attaching until the sync that follows.
    stamp: Mapped[str | None]
    written_version_id: Mapped[int | None]
    rows_written: Mapped[BigInt | None]


class AttachedRow(Base):
    __tablename__ = "attached_row"
    __table_args__ = (
        UniqueConstraint("attachment_id", "key"),
        {"postgresql_with": {"fillfactor": 48}},  # so that a write-back writes no index
    )

    feature_id: Mapped[BigKey]
    attachment_id: Mapped[int]
    key: Mapped[str]
    geometry_digest: Mapped[BigInt]
    attributes_digest: Mapped[UUID]
    shape_version_id: Mapped[int]
    # With the rest, a write-back can take the feature's drawing, and need not read `row_shape`.
    srid: Mapped[int | None]
    is_multi: Mapped[bool | None]
    # The number of vertices, if it is flat, in the map's CRS, and has just its feature's nodes.
    plain_size: Mapped[int | None]
    # Of such a one, the nodes that its vertices miss, by less than the tolerance.
    snapped_ids: Mapped[NodeIds | None]


class RowShape(Base):
    """A row's geometry as a sync found it. A write-back moves these vertices."""

    __tablename__ = "row_shape"

    feature_id: Mapped[BigKey]
    version_id: Mapped[Key]
    # One per vertex. A vertex on no node, such as a spike's tip, has its nearest one, negated.
    # So have most middle points of arcs.
    node_ids: Mapped[NodeIds]
    ewkb: Mapped[bytes | None]


class RowChange(Base):
    """A row that may have changed since the last sync. No key means that any may have."""

    __tablename__ = "row_change"
    __table_args__ = (one_of("cause", "edit", "truncate", "write_back"),)

    id: Mapped[BigSerial]
    attachment_id: Mapped[int]
    key: Mapped[str | None]
    cause: Mapped[str]
    changed_by: Mapped[Login]

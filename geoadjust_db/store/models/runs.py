"""Runs and their drafts."""

from datetime import datetime
from typing import Any

from geoalchemy2 import WKBElement
from sqlalchemy import Boolean, ForeignKey, Identity, Index, SmallInteger, text
from sqlalchemy.dialects.postgresql import ARRAY, INT8MULTIRANGE
from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    UNCOMPRESSED,
    Base,
    BigInt,
    BigKey,
    BigSerial,
    IdRanges,
    Json,
    Key,
    Login,
    NodeIds,
    Now,
    Off,
    Serial,
    Zero,
    geometry,
    one_of,
    refers_to,
    spatial_index,
)


class RunRule(Base):
    __tablename__ = "run_rule"
    __table_args__ = (
        one_of(
            "event",
            "epoch_completed",
            "older_features_imported",
            "measurements_added",
            "conditions_added",
            "table_changed",
        ),
    )

    id: Mapped[Serial]
    event: Mapped[str]
    settings: Mapped[Json] = mapped_column(server_default="{}")
    publish: Mapped[Off]
    enabled: Mapped[bool] = mapped_column(server_default=text("true"))
    publish_despite: Mapped[list[str]] = mapped_column(server_default="{}")


class Run(Base):
    __tablename__ = "run"
    __table_args__ = (
        one_of("state", "queued", "running", "solved", "failed", "cancelled", "published"),
        spatial_index("area"),
    )

    id: Mapped[Serial]
    state: Mapped[str] = mapped_column(server_default="queued")
    target_epoch_id: Mapped[int | None] = refers_to("epoch")  # none if it changes no epoch
    area: Mapped[WKBElement] = geometry("MULTIPOLYGON", nullable=True)
    settings: Mapped[Json]
    reason: Mapped[str | None]
    rule_id: Mapped[int | None]  # no foreign key: a rule may be deleted, its runs stay
    auto_publish: Mapped[Off]
    retry_of: Mapped[int | None] = refers_to("run")
    requested_by: Mapped[Login]
    requested_at: Mapped[Now]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    base_version_id: Mapped[int | None]  # 0 for the empty map
    error: Mapped[str | None]
    summary: Mapped[Json | None]
    blockers: Mapped[list[str] | None]
    override_reason: Mapped[str | None]
    base_observation_change_id: Mapped[BigInt | None]
    has_observations: Mapped[Off]  # whether its tiles must look for measurements and conditions


class RunSurvey(Base):
    """A survey that the run moves, and the epoch that it moves it from."""

    __tablename__ = "run_survey"

    run_id: Mapped[int] = refers_to("run", primary_key=True)
    survey_id: Mapped[Key]
    epoch_id: Mapped[int]


class RunGraphic(Base):
    """The nodes in the run's area that are in this epoch if they are graphic."""

    __tablename__ = "run_graphic"

    run_id: Mapped[int] = refers_to("run", primary_key=True)
    epoch_id: Mapped[Key]
    node_ids: Mapped[IdRanges]


class GraphicEpoch(Base):
    """A version put the graphic nodes among these into an epoch, for certain or most likely."""

    __tablename__ = "graphic_epoch"

    version_id: Mapped[Key]
    epoch_id: Mapped[int] = refers_to("epoch")
    certain: Mapped[bool]
    node_ids: Mapped[IdRanges]


class RunControl(Base):
    """A control point in an old epoch, and its shift to the run's target."""

    __tablename__ = "run_control"
    __table_args__ = (spatial_index(), Index(None, "run_id", "epoch_id"))

    id: Mapped[BigSerial]
    run_id: Mapped[int] = refers_to("run")
    epoch_id: Mapped[int]
    point: Mapped[str]
    shift_east: Mapped[float]
    shift_north: Mapped[float]
    residual: Mapped[float | None]
    suspect: Mapped[bool]
    excluded: Mapped[bool]
    geom: Mapped[WKBElement] = geometry("POINT")


class RunLink(Base):
    """A link of the run's table. It starts on a node, at `along` between two, or on nothing."""

    __tablename__ = "run_link"
    __table_args__ = (spatial_index(),)

    run_id: Mapped[int] = refers_to("run", primary_key=True)
    point_id: Mapped[Key]
    name: Mapped[str]
    geom: Mapped[WKBElement] = geometry("LINESTRING")
    sigma: Mapped[float | None]
    node_id: Mapped[BigInt | None]
    other_node_id: Mapped[BigInt | None]
    along: Mapped[float | None]
    excluded: Mapped[bool]
    in_area: Mapped[bool]
    left_out_east: Mapped[float | None]
    left_out_north: Mapped[float | None]
    normalised_residual: Mapped[float | None]
    suspect: Mapped[Off]
    residual_east: Mapped[float | None]
    residual_north: Mapped[float | None]
    held_by: Mapped[str | None]  # only if it is missed


class RunShiftField(Base):
    """The field from one epoch to the run's target; 0 stands for the map as it is."""

    __tablename__ = "run_shift_field"

    run_id: Mapped[int] = refers_to("run", primary_key=True)
    epoch_id: Mapped[Key]
    content: Mapped[bytes]  # as store/runs/shift_fields.py packs it


class RunEpoch(Base):
    """An epoch that the run rests on, and its revision when the run was planned."""

    __tablename__ = "run_epoch"

    run_id: Mapped[int] = refers_to("run", primary_key=True)
    epoch_id: Mapped[Key] = mapped_column(index=True)
    revision: Mapped[int]


class Tile(Base):
    """Owns the nodes with west <= east coordinate < east, and likewise from south to north.

    A run's tiles cover the whole plane, so the outer bounds are infinite.
    """

    __tablename__ = "tile"
    __table_args__ = (
        one_of("state", "pending", "solved", "rounding", "riding", "stitched", "done"),
        Index(None, "run_id", "state"),
    )

    id: Mapped[Serial]
    run_id: Mapped[int] = refers_to("run")
    state: Mapped[str] = mapped_column(server_default="pending")
    west: Mapped[float]
    south: Mapped[float]
    east: Mapped[float]
    north: Mapped[float]
    widenings: Mapped[Zero]
    core: Mapped[WKBElement] = geometry("POLYGON")  # where its surveys to move lie
    reach: Mapped[WKBElement] = geometry("POLYGON", nullable=True)  # all that it read
    straights: Mapped[NodeIds | None]  # from solving until measuring
    # Of the rows that it added to edge and to drawing, until publishing.
    edge_ids: Mapped[Any] = mapped_column(INT8MULTIRANGE, nullable=True)
    drawing_ids: Mapped[Any] = mapped_column(INT8MULTIRANGE, nullable=True)
    summary: Mapped[Json | None]


class TileSeam(Base):
    """What a tile found for a node that another tile owns."""

    __tablename__ = "tile_seam"

    tile_id: Mapped[Key]
    node_id: Mapped[BigKey]
    old_geom: Mapped[WKBElement] = geometry("POINT")
    geom: Mapped[WKBElement] = geometry("POINT")


class RunStraight(Base):
    """The straights in a block of node ids, as sql/runs/straights.sql unpacks them."""

    __tablename__ = "run_straight"
    __table_args__ = (UNCOMPRESSED,)

    run_id: Mapped[Key] = mapped_column(sort_order=-2)
    block: Mapped[BigKey] = mapped_column(sort_order=-1)
    # The others follow it, and a block has far fewer than the sequence skips.
    first_id: Mapped[BigKey] = mapped_column(Identity(increment=2**20), autoincrement=True)
    start_node_ids: Mapped[NodeIds]
    end_node_ids: Mapped[NodeIds]
    old_offsets: Mapped[list[float]]
    new_offsets: Mapped[list[float]]
    bows: Mapped[list[float]]
    middles: Mapped[list[int]] = mapped_column(ARRAY(SmallInteger))  # node ids, less the block
    are_straightened: Mapped[list[bool]] = mapped_column(ARRAY(Boolean))
    are_kept: Mapped[list[bool]] = mapped_column(ARRAY(Boolean))


class RunFace(Base):
    """A face as a run drew it. Under `run_id` 0 are the current ones that no run drew."""

    __tablename__ = "run_face"
    __table_args__ = (spatial_index(), UNCOMPRESSED)

    run_id: Mapped[Key]
    face_id: Mapped[BigKey]
    category: Mapped[int | None] = mapped_column(SmallInteger)
    old_area: Mapped[float | None]
    area: Mapped[float | None]
    intact: Mapped[bool | None]
    geom: Mapped[WKBElement] = geometry("POLYGON")


class RunLegalParcel(Base):
    __tablename__ = "run_legal_parcel"

    run_id: Mapped[Key]
    feature_id: Mapped[BigKey]
    old_area: Mapped[float]
    area: Mapped[float]


class RunFinding(Base):
    __tablename__ = "run_finding"
    __table_args__ = (spatial_index(), Index(None, "run_id", "tile_id"))

    id: Mapped[BigSerial]
    run_id: Mapped[int]
    tile_id: Mapped[int | None]
    node_id: Mapped[BigInt | None]
    size: Mapped[float | None]
    kind: Mapped[str]
    detail: Mapped[str]
    geom: Mapped[WKBElement] = geometry("POINT")


class FindingReview(Base):
    """Apart from its finding, because a finished draft is never written."""

    __tablename__ = "finding_review"

    id: Mapped[BigInt] = mapped_column(
        ForeignKey(RunFinding.id, ondelete="CASCADE"), primary_key=True
    )
    reviewed: Mapped[bool]
    remark: Mapped[str | None]
    reviewed_by: Mapped[Login]
    reviewed_at: Mapped[Now]

"""Pairs between the map and an accurate layer."""

from geoalchemy2 import WKBElement
from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    Base,
    Json,
    Login,
    NodeIds,
    Now,
    Serial,
    geometry,
    one_of,
    spatial_index,
)


class Matching(Base):
    """One search for pairs."""

    __tablename__ = "matching"

    id: Mapped[Serial]
    layer: Mapped[str]
    max_distance: Mapped[float]
    summary: Mapped[Json]
    made_by: Mapped[Login]
    made_at: Mapped[Now]


class Match(Base):
    __tablename__ = "match"
    __table_args__ = (
        spatial_index(),
        one_of("state", "proposed", "doubtful", "accepted", "rejected"),
    )

    id: Mapped[Serial]
    matching_id: Mapped[int]
    layer: Mapped[str]
    number: Mapped[str | None]
    node_ids: Mapped[NodeIds]  # one node, or the two of an edge
    geom: Mapped[WKBElement] = geometry("LINESTRING")  # from the map as it was then
    sigma: Mapped[float]
    state: Mapped[str]
    score: Mapped[float]
    reason: Mapped[str]
    measurement_id: Mapped[int | None] = mapped_column(unique=True)  # while it is accepted


class UnmatchedPoint(Base):
    __tablename__ = "unmatched_point"
    __table_args__ = (spatial_index(),)

    id: Mapped[Serial]
    matching_id: Mapped[int]
    layer: Mapped[str]
    number: Mapped[str | None]
    geom: Mapped[WKBElement] = geometry("POINT")
    reason: Mapped[str]

"""The current map. Each row's `version_id` says since when it has been as it is."""

from typing import Any
from uuid import UUID

from geoalchemy2 import WKBElement
from sqlalchemy import CheckConstraint, Index, SmallInteger, text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    UNCOMPRESSED,
    Base,
    BigInt,
    BigKey,
    Json,
    Key,
    NodeIds,
    Off,
    Serial,
    Zero,
    geometry,
    one_of,
    refers_to,
    spatial_index,
)
from geoadjust_db.wkb import WkbType

_POINTS = f"geometry_type IN ({WkbType.POINT:d}, {WkbType.MULTIPOINT:d})"


class Map(Base):
    """One row. Locking it is the right to make the next version."""

    __tablename__ = "map"
    __table_args__ = (CheckConstraint("id = 1", name="single_row"),)

    id: Mapped[Key]
    srid: Mapped[int | None]
    software: Mapped[str | None]
    sql_digest: Mapped[str | None]
    # Set only inside the transaction that makes a version; it opens the graph for writing.
    open_version_id: Mapped[int | None]
    # Counters in place of sequences, so that a failed import leaves no trace.
    next_node_id: Mapped[BigInt] = mapped_column(server_default=text("1"))
    next_edge_id: Mapped[BigInt] = mapped_column(server_default=text("1"))
    next_face_id: Mapped[BigInt] = mapped_column(server_default=text("1"))
    next_feature_id: Mapped[BigInt] = mapped_column(server_default=text("1"))
    has_had_arcs: Mapped[Off]


class Layer(Base):
    __tablename__ = "layer"
    __table_args__ = (
        one_of("role", "parcel", "area", "line", "point", "riding"),
        # GeoPackage does not tell layer names apart by letter case.
        Index("layer_name_idx", text("lower(name)"), unique=True),
    )

    id: Mapped[Serial]
    name: Mapped[str]
    role: Mapped[str]
    fields: Mapped[list[dict[str, Any]]] = mapped_column(JSONB)


class LayerView(Base):
    """A view in the schema geoadjust_layers. It keeps its name, and is never dropped."""

    __tablename__ = "layer_view"
    __table_args__ = (one_of("shape", "polygons", "lines", "points"),)

    id: Mapped[Key]
    layer_id: Mapped[int] = refers_to("layer")
    shape: Mapped[str]
    name: Mapped[str]


class AccuracyColumns:
    position_error: Mapped[float | None]
    # The error is the node's own, from a measurement, a link or an import, and not an estimate.
    measured: Mapped[bool | None]


class Node(AccuracyColumns, Base):
    """A copy of each node's newest row in `position_history`, whose spatial index it borrows.

    With no index on what a run changes, and half of each page free, moving a node writes no index.
    """

    __tablename__ = "node"
    __table_args__ = (
        Index(None, "survey_id", postgresql_where="survey_id IS NOT NULL"),
        {"postgresql_with": {"fillfactor": 48}},
    )

    id: Mapped[BigKey]
    version_id: Mapped[int]
    change_id: Mapped[int]
    survey_id: Mapped[int | None]
    geom: Mapped[WKBElement] = geometry("POINT")
    number: Mapped[str | None]


class EdgeColumns:
    start_node_id: Mapped[BigInt]
    end_node_id: Mapped[BigInt]
    left_face_id: Mapped[BigInt | None]
    right_face_id: Mapped[BigInt | None]
    arcs: Mapped[list[float] | None]  # as sql/core/arcs.sql describes them


class FaceColumns:
    path_sizes: Mapped[list[int]]
    node_ids: Mapped[NodeIds]
    arcs: Mapped[list[float] | None]


class FeatureColumns(FaceColumns):
    """`node_ids` holds one path after another: points, lines, or closed rings, shell first."""

    legal: Mapped[bool]  # from the attributes, which a run then need not read
    layer_id: Mapped[int]
    survey_id: Mapped[int | None]
    geometry_type: Mapped[int] = mapped_column(SmallInteger)  # a WkbType
    fingerprint: Mapped[UUID]  # of the feature as it was imported
    number: Mapped[str | None]
    attributes: Mapped[Json]
    path_parts: Mapped[list[int]]
    heights: Mapped[list[float] | None]


# The geometries of edges, faces and features follow from the nodes. They are stored so that a
# bounding-box query has an index, and rewriting them does not change `version_id`.


class Edge(EdgeColumns, Base):
    """Workers add a row for each edge that a run moves. It counts once that run is published."""

    __tablename__ = "edge"
    __table_args__ = (
        spatial_index(),
        # An import follows the map's outline to see the gaps that it closes, however far. Where
        # roads are no parcels, half of all edges are in it, too many for a second spatial index.
        Index(
            "edge_outline_idx",
            "run_id",
            postgresql_where="left_face_id IS NULL OR right_face_id IS NULL",
        ),
    )

    id: Mapped[BigKey] = mapped_column(sort_order=-1)
    run_id: Mapped[Key] = mapped_column(server_default=text("0"))  # 0 if no run wrote it
    version_id: Mapped[int]
    geom: Mapped[WKBElement] = geometry("LINESTRING")


class Face(FaceColumns, Base):
    """Its geometry is its row in `run_face` under this `run_id`."""

    __tablename__ = "face"
    __table_args__ = (UNCOMPRESSED,)

    id: Mapped[BigKey] = mapped_column(sort_order=-1)
    version_id: Mapped[int]
    run_id: Mapped[Zero]


class Feature(FeatureColumns, Base):
    __tablename__ = "feature"
    __table_args__ = (
        # Points are found through their nodes, so a run need not rewrite them.
        Index(None, "node_ids", postgresql_using="gin", postgresql_where=_POINTS),
        Index(None, "fingerprint"),
        Index(None, "version_id"),
        # Tells an import which districts have points, whose numbers it must compare.
        Index(None, "layer_id", "survey_id", postgresql_where=_POINTS),
        Index(None, "layer_id", "number", "survey_id"),
        UNCOMPRESSED,
    )

    id: Mapped[BigKey] = mapped_column(sort_order=-1)
    version_id: Mapped[int]


class Drawing(Base):
    """The polygons or lines of the feature with this id. Runs add rows as they do to `edge`."""

    __tablename__ = "drawing"
    __table_args__ = (
        spatial_index("polygons", postgresql_where="polygons IS NOT NULL"),
        spatial_index("lines", postgresql_where="lines IS NOT NULL"),
        UNCOMPRESSED,
    )

    id: Mapped[BigKey]
    run_id: Mapped[Key] = mapped_column(server_default=text("0"))
    polygons: Mapped[WKBElement] = geometry("MULTIPOLYGON", nullable=True)
    lines: Mapped[WKBElement] = geometry("MULTILINESTRING", nullable=True)


class TypedCurve(Base):
    """It has no rows. Its columns lend their types and the map's SRID to those of views."""

    __tablename__ = "typed_curve"

    id: Mapped[Key]
    edge: Mapped[WKBElement] = geometry("COMPOUNDCURVE", nullable=True)
    face: Mapped[WKBElement] = geometry("CURVEPOLYGON", nullable=True)
    lines: Mapped[WKBElement] = geometry("MULTICURVE", nullable=True)
    polygons: Mapped[WKBElement] = geometry("MULTISURFACE", nullable=True)

"""Circular arcs in edges, faces and features."""

from alembic import op

revision = "0013"
down_revision = "0012"

_TYPES = """
CREATE TABLE geoadjust.typed_curve (
    id integer NOT NULL CONSTRAINT typed_curve_pkey PRIMARY KEY,
    edge geometry(COMPOUNDCURVE),
    face geometry(CURVEPOLYGON),
    lines geometry(MULTICURVE),
    polygons geometry(MULTISURFACE)
)"""


def upgrade() -> None:
    for table in ("edge", "face", "feature"):
        for prefix in ("", "retired_"):
            op.execute(f"ALTER TABLE geoadjust.{prefix}{table} ADD arcs float8[]")
    op.execute("ALTER TABLE geoadjust.map ADD has_had_arcs boolean NOT NULL DEFAULT false")
    op.execute(_TYPES)

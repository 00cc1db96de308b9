"""Reviews of findings, and a view of each layer."""

from alembic import op

revision = "0014"
down_revision = "0013"

_REVIEWS = """
CREATE TABLE geoadjust.finding_review (
    id bigint NOT NULL CONSTRAINT finding_review_pkey PRIMARY KEY
        CONSTRAINT finding_review_id_fkey REFERENCES geoadjust.run_finding ON DELETE CASCADE,
    reviewed boolean NOT NULL,
    remark text,
    reviewed_by text NOT NULL DEFAULT SESSION_USER,
    reviewed_at timestamptz NOT NULL DEFAULT clock_timestamp()
)"""
_LAYER_VIEWS = """
CREATE TABLE geoadjust.layer_view (
    id integer NOT NULL CONSTRAINT layer_view_pkey PRIMARY KEY,
    layer_id integer NOT NULL CONSTRAINT layer_view_layer_id_fkey REFERENCES geoadjust.layer,
    shape text NOT NULL
        CONSTRAINT layer_view_shape_check CHECK (shape IN ('polygons', 'lines', 'points')),
    name text NOT NULL
);
DO $$ BEGIN
    EXECUTE 'CREATE SCHEMA geoadjust_layers AUTHORIZATION '
        || (SELECT nspowner::regrole FROM pg_namespace WHERE nspname = 'geoadjust');
END $$"""


def upgrade() -> None:
    op.execute(_REVIEWS)
    op.execute(_LAYER_VIEWS)

"""For QGIS: reviews of findings, a view of each layer, and the draft that each login has chosen."""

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
)"""
_SHOWN_DRAFTS = """
CREATE TABLE geoadjust.shown_draft (
    login text NOT NULL CONSTRAINT shown_draft_pkey PRIMARY KEY,
    run_id integer,
    version_id integer
)"""
_SCHEMAS = """
DO $$ BEGIN
    EXECUTE format(
        'CREATE SCHEMA geoadjust_layers AUTHORIZATION %1$s; '
        'CREATE SCHEMA geoadjust_qgis AUTHORIZATION %1$s',
        (SELECT nspowner::regrole FROM pg_namespace WHERE nspname = 'geoadjust'));
END $$"""


def upgrade() -> None:
    for statement in (_REVIEWS, _LAYER_VIEWS, _SHOWN_DRAFTS, _SCHEMAS):
        op.execute(statement)

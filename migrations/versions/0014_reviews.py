"""Reviews of findings."""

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


def upgrade() -> None:
    op.execute(_REVIEWS)

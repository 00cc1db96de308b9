"""A rule names the findings that its runs may publish themselves with."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.execute("ALTER TABLE geoadjust.run_rule ADD publish_despite text[] DEFAULT '{}' NOT NULL")

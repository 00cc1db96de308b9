"""Measure each straight against its whole line."""

from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.execute("ALTER TABLE geoadjust.run_straight ADD COLUMN bow float8")
    # A run that is half solved has four numbers per straight. Each counts as a line of its own.
    op.execute("""
        UPDATE geoadjust.tile SET straights = ARRAY(
            SELECT straights[first + step] FROM generate_series(1, cardinality(straights), 4) first,
                unnest('{0, 1, 2, 3, 0, 2}'::integer[]) WITH ORDINALITY columns(step, rank)
            ORDER BY first, rank)
        WHERE straights IS NOT NULL""")

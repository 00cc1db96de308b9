"""Store a face's geometry once, pack the straights, and give a run's nodes their numbers."""

from pathlib import Path

from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    script = Path(__file__).with_suffix(".sql").read_text(encoding="utf-8")
    op.get_bind().connection.cursor().execute(script)  # as it is: SQLAlchemy would read its % and :

"""What the QGIS project keeps in the database."""

from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import Base


class ShownDraft(Base):
    """The run or the version that a login has chosen. With no row, it sees the newest draft."""

    __tablename__ = "shown_draft"

    login: Mapped[str] = mapped_column(primary_key=True)
    run_id: Mapped[int | None]
    version_id: Mapped[int | None]

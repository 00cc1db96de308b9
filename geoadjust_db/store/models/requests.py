"""Imports, removals, syncs and matches that were asked for in SQL, and wait for a worker."""

from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from geoadjust_db.store.models.base import (
    Base,
    BigKey,
    Json,
    Login,
    Now,
    Serial,
    one_of,
    refers_to,
)


class EditRequest(Base):
    __tablename__ = "edit_request"
    __table_args__ = (
        one_of("kind", "import", "removal", "sync", "match"),
        one_of("state", "queued", "done", "failed"),
    )

    id: Mapped[Serial]
    kind: Mapped[str]
    state: Mapped[str] = mapped_column(server_default="queued")
    arguments: Mapped[Json]
    reason: Mapped[str | None]
    requested_by: Mapped[Login]
    requested_at: Mapped[Now]
    finished_at: Mapped[datetime | None]
    version_id: Mapped[int | None]
    error: Mapped[str | None]


class EditRow(Base):
    """A copy of the user's row, so that the worker needs no rights on the user's tables."""

    __tablename__ = "edit_row"

    request_id: Mapped[int] = refers_to("edit_request", primary_key=True)
    rank: Mapped[BigKey]
    srid: Mapped[int | None]
    wkb: Mapped[bytes | None]
    attributes: Mapped[Json]

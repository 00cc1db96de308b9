"""Plainer internal names. From here on, a trigger alone checks the kind of an observation."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE geoadjust.field_change RENAME TO observation_change;
        ALTER INDEX geoadjust.field_change_pkey RENAME TO observation_change_pkey;
        ALTER SEQUENCE geoadjust.field_change_id_seq RENAME TO observation_change_id_seq;
        ALTER TABLE geoadjust.run RENAME base_field_change_id TO base_observation_change_id;
        ALTER TABLE geoadjust.run RENAME has_fieldwork TO has_observations;
        ALTER TABLE geoadjust.measurement DROP CONSTRAINT measurement_kind_check;
        ALTER TABLE geoadjust.condition DROP CONSTRAINT condition_kind_check""")

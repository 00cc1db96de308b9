"""Position errors of nodes, the σ of links, and what a run keeps of its links and shift fields."""

from alembic import op

revision = "0007"
down_revision = "0006"

_TABLES = """
ALTER TABLE geoadjust.node ADD position_error DOUBLE PRECISION, ADD measured BOOLEAN;
ALTER TABLE geoadjust.position_history ADD position_error DOUBLE PRECISION, ADD measured BOOLEAN;
ALTER TABLE geoadjust.control_coordinate ADD sigma DOUBLE PRECISION,
    ADD CONSTRAINT control_coordinate_sigma_check CHECK (sigma > 0 AND sigma <= 100);
DROP INDEX geoadjust.control_coordinate_epoch_id_idx;
CREATE INDEX control_coordinate_epoch_id_point_id_idx
    ON geoadjust.control_coordinate (epoch_id, point_id);
ALTER TABLE geoadjust.run_measurement ADD checked_by_field BOOLEAN DEFAULT false NOT NULL;

CREATE TABLE geoadjust.run_link (
    run_id INTEGER NOT NULL,
    point_id INTEGER NOT NULL,
    name TEXT NOT NULL,
    geom geometry(LINESTRING) NOT NULL,
    sigma DOUBLE PRECISION,
    node_id BIGINT,
    other_node_id BIGINT,
    along DOUBLE PRECISION,
    excluded BOOLEAN NOT NULL,
    in_area BOOLEAN NOT NULL,
    left_out_east DOUBLE PRECISION,
    left_out_north DOUBLE PRECISION,
    normalised_residual DOUBLE PRECISION,
    suspect BOOLEAN DEFAULT false NOT NULL,
    residual_east DOUBLE PRECISION,
    residual_north DOUBLE PRECISION,
    held_by TEXT,
    CONSTRAINT run_link_pkey PRIMARY KEY (run_id, point_id),
    CONSTRAINT run_link_run_id_fkey FOREIGN KEY (run_id) REFERENCES geoadjust.run (id)
);
CREATE INDEX run_link_geom_idx ON geoadjust.run_link USING gist (geom);

CREATE TABLE geoadjust.run_shift_field (
    run_id INTEGER NOT NULL,
    epoch_id INTEGER NOT NULL,
    content BYTEA NOT NULL,
    CONSTRAINT run_shift_field_pkey PRIMARY KEY (run_id, epoch_id),
    CONSTRAINT run_shift_field_run_id_fkey FOREIGN KEY (run_id) REFERENCES geoadjust.run (id)
);
"""


def upgrade() -> None:
    op.execute(_TABLES)

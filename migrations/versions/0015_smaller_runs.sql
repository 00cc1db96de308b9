-- `init` makes the triggers and the views' queries again, in the same transaction.
DROP TRIGGER IF EXISTS append_only ON geoadjust.position_history;
DROP TRIGGER IF EXISTS guard_draft ON geoadjust.run_face;
DROP TRIGGER IF EXISTS guard_draft ON geoadjust.run_straight;

-- Our views let go of the columns that are dropped. They stay, for users' views rest on them.
DO $$
DECLARE
    resting regclass;
BEGIN
    FOR resting IN
        SELECT DISTINCT c.oid FROM pg_depend d
        JOIN pg_rewrite r ON (r.tableoid, r.oid) = (d.classid, d.objid)
        JOIN pg_class c ON c.oid = r.ev_class AND relnamespace = 'geoadjust'::regnamespace
        WHERE refobjid IN ('geoadjust.face'::regclass, 'geoadjust.run_straight'::regclass)
            AND relname IN ('current_faces', 'run_straights', 'run_offsets')
    LOOP
        EXECUTE format('CREATE OR REPLACE VIEW %s AS SELECT %s', resting, (
            SELECT string_agg(format('NULL::%s AS %I', format_type(atttypid, atttypmod), attname),
                ', ' ORDER BY attnum)
            FROM pg_attribute WHERE attrelid = resting AND attnum > 0));
    END LOOP;
END $$;

-- A run's row takes its number from the last edit before its version. A draft has no version yet.
UPDATE geoadjust.position_history h SET number = edit.number
FROM geoadjust.position_history own LEFT JOIN geoadjust.version v USING (change_id), LATERAL (
    SELECT number FROM geoadjust.position_history
    WHERE node_id = own.node_id AND change_id BETWEEN -coalesce(v.id, 2147483647) AND -1
    ORDER BY change_id LIMIT 1) edit
WHERE (h.change_id, h.node_id) = (own.change_id, own.node_id) AND own.change_id > 0
    AND edit.number IS NOT NULL;
DROP INDEX geoadjust.position_history_node_id_change_id_idx;
CREATE INDEX position_history_node_id_idx ON geoadjust.position_history (node_id);

DROP INDEX geoadjust.edge_outline_idx;
CREATE INDEX edge_outline_idx ON geoadjust.edge (run_id) WHERE left_face_id IS NULL OR right_face_id IS NULL;

ALTER TABLE geoadjust.run_face ALTER category DROP NOT NULL, ALTER old_area DROP NOT NULL,
    ALTER area DROP NOT NULL, ALTER intact DROP NOT NULL;
INSERT INTO geoadjust.run_face (run_id, face_id, geom) SELECT 0, id, geom FROM geoadjust.face ORDER BY id;
ALTER TABLE geoadjust.face DROP geom, ADD run_id integer NOT NULL DEFAULT 0;

-- Each straight keeps its id, so a row ends where the ids have a gap.
CREATE TEMP TABLE packed_straight AS
SELECT run_id, block, min(id) AS first_id,
    array_agg(start_node_id ORDER BY id) AS start_node_ids, array_agg(end_node_id ORDER BY id) AS end_node_ids,
    array_agg(old_offset ORDER BY id) AS old_offsets, array_agg(new_offset ORDER BY id) AS new_offsets,
    array_agg(bow ORDER BY id) AS bows, array_agg((node_id - block)::smallint ORDER BY id) AS middles,
    array_agg(straightened ORDER BY id) AS are_straightened, array_agg(kept ORDER BY id) AS are_kept
FROM (
    SELECT *, node_id & ~63 AS block, id - row_number() OVER (PARTITION BY run_id, node_id & ~63 ORDER BY id) AS stretch
    FROM geoadjust.run_straight) straights
GROUP BY run_id, block, stretch;
TRUNCATE geoadjust.run_straight;
ALTER TABLE geoadjust.run_straight RENAME node_id TO block;
ALTER TABLE geoadjust.run_straight RENAME id TO first_id;
ALTER TABLE geoadjust.run_straight
    DROP start_node_id, DROP end_node_id, DROP old_offset, DROP new_offset, DROP straightened, DROP kept, DROP bow,
    ADD start_node_ids bigint[] NOT NULL, ADD end_node_ids bigint[] NOT NULL,
    ADD old_offsets float8[] NOT NULL, ADD new_offsets float8[] NOT NULL, ADD bows float8[] NOT NULL,
    ADD middles smallint[] NOT NULL, ADD are_straightened boolean[] NOT NULL, ADD are_kept boolean[] NOT NULL,
    ALTER first_id SET INCREMENT BY 1048576, SET (toast_tuple_target = 8160);
INSERT INTO geoadjust.run_straight SELECT * FROM packed_straight ORDER BY 1, 2, 3;
DROP TABLE packed_straight;

-- A run keeps its straights for good. A row each would cost three times their figures, so a row of
-- run_straight holds those whose middles lie in one block of node ids.

CREATE OR REPLACE FUNCTION _block_of(node_id bigint) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN node_id & ~63;

CREATE OR REPLACE VIEW _straights AS
SELECT run_id, block, first_id + rank AS id, block + middle AS node_id, start_node_id, end_node_id,
    old_offset, new_offset, kept, straightened, bow
FROM run_straight, LATERAL (
    SELECT generate_series(0, cardinality(middles) - 1), unnest(middles), unnest(start_node_ids),
        unnest(end_node_ids), unnest(old_offsets), unnest(new_offsets), unnest(are_kept),
        unnest(are_straightened), unnest(bows)
) one(rank, middle, start_node_id, end_node_id, old_offset, new_offset, kept, straightened, bow);

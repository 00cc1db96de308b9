-- A run keeps its straights for good. A row each would cost three times their figures, so a row of
-- run_straight holds those whose middles lie in one block of node ids.

CREATE OR REPLACE FUNCTION _block_of(node_id bigint) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN node_id & ~127;

-- From the nodes to their straights, so that a search by place or by node has an index.
CREATE OR REPLACE VIEW run_straights AS
SELECT first_id + rank - 1 AS id, change_id AS run_id, node_id, geom, start_node_ids[rank] AS start_node_id,
    end_node_ids[rank] AS end_node_id, old_offsets[rank] AS old_offset, new_offsets[rank] AS new_offset,
    are_kept[rank] AS kept, are_straightened[rank] AS straightened, bows[rank] AS bow
FROM position_history, LATERAL (
    SELECT *, unnest(array_positions(middles, (node_id - block)::smallint)) AS rank
    FROM run_straight WHERE (run_id, block) = (change_id, _block_of(node_id))) own
WHERE tile_id IS NOT NULL;

COMMENT ON VIEW run_straights IS
'The offset of each straight from its chord, before and after, and how far its true line bows there.';

-- Quicker for going through all of a run.
CREATE OR REPLACE VIEW _straights AS
SELECT run_id, block + unnest(middles) AS node_id, unnest(old_offsets) AS old_offset,
    unnest(new_offsets) AS new_offset, unnest(are_kept) AS kept, unnest(are_straightened) AS straightened,
    unnest(bows) AS bow
FROM run_straight;

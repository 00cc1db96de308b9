-- Proposing straight boundaries and parallel sides. A wrong proposal is worse than a missing one,
-- so each doubt leaves a line as it is.

-- shape_condition: those at the nodes that were read, proposals too.
CREATE OR REPLACE FUNCTION _conditions_on_rings()
RETURNS SETOF condition LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM condition c WHERE c.id IN (
        SELECT shown.id FROM condition shown JOIN pg_temp.shape_node n ON n.id = shown.node_id
        UNION SELECT condition_id FROM condition_node JOIN pg_temp.shape_node n ON n.id = node_id);
END $$;

-- The lines that share an edge with a bundle, and whether that bundle gives them a direction.
CREATE OR REPLACE FUNCTION _bundled_lines()
RETURNS TABLE (line_id integer, directed boolean) LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT along, cardinality(c.node_ids) > 2
    FROM pg_temp.shape_condition known JOIN condition c USING (id), _paths_of(c) path,
        _lines_along(path.node_ids) along
    WHERE known.kind = 'bundle' AND c.kind = 'bundle';
END $$;

-- A run would find the same nodes between its ends, and could move it without meeting another node.
-- Nor does another edge carry it exactly on: runs keep that straight, so the two would turn as one.
CREATE OR REPLACE FUNCTION _line_is_clear(node_ids bigint[], points geometry[], noise float8)
RETURNS boolean LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    line geometry := ST_MakeLine(points);
    reach float8 := 4 * noise;
    box geometry := ST_Expand(line, reach);
BEGIN
    RETURN NOT EXISTS (
            SELECT FROM (SELECT * FROM current_edges WHERE geom && box OFFSET 0) e, LATERAL (
                VALUES (start_node_id, ST_StartPoint(e.geom), array_position(node_ids, end_node_id)),
                    (end_node_id, ST_EndPoint(e.geom), array_position(node_ids, start_node_id))
            ) other(id, point, leaves_at)
            WHERE other.id <> ALL (node_ids) AND (ST_Distance(point, line) < reach OR _straight_already() >= least(
                ST_Distance(points[leaves_at], ST_MakeLine(points[leaves_at - 1], point)),
                ST_Distance(points[leaves_at], ST_MakeLine(points[leaves_at + 1], point)))))
        AND (cardinality(node_ids) = 2
            OR _boundary_between(node_ids[1], node_ids[cardinality(node_ids)]) = node_ids);
END $$;

-- shape_free: the lines that may get a proposal. Two accurate nodes say where a line heads, and a
-- third whether it is straight.
CREATE OR REPLACE FUNCTION _free_lines(noise float8, precise_cells bigint[])
RETURNS TABLE (id integer, may_straighten boolean, may_turn boolean)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH candidate AS MATERIALIZED (
        SELECT l.id, l.node_ids, l.points, accurate, directed FROM pg_temp.shape_line l JOIN (
            SELECT line_id AS id, count(*) FILTER (WHERE position_error < noise) AS accurate
            FROM pg_temp.shape_step JOIN pg_temp.shape_node n ON n.id = start_id
            LEFT JOIN unnest(precise_cells) cell ON cell = _noise_cell(n.geom)
            GROUP BY 1 HAVING bool_and(inside AND cell IS NULL) AND count(*) FILTER (WHERE held) < 2
        ) nodes USING (id)
        LEFT JOIN (SELECT line_id, bool_or(directed) FROM _bundled_lines() GROUP BY 1) b(id, directed) USING (id)
        LEFT JOIN (
            SELECT _overturned_lines(array_agg(line_id), array_agg(other_line_id), noise)
            FROM pg_temp.shape_tie
            UNION SELECT line_id FROM pg_temp.shape_tie WHERE askew) overturned(line_id) ON line_id = l.id
        WHERE line_id IS NULL AND accurate < 3
            AND (cardinality(l.node_ids) > 2 OR l.weight >= _long_line_weight(noise))
    )
    SELECT id, directed IS NULL, accurate < 2 AND directed IS NOT true
    FROM candidate WHERE _line_is_clear(node_ids, points, noise);
END $$;

-- The two ends of each.
CREATE OR REPLACE FUNCTION _straight_boundaries()
RETURNS SETOF bigint[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT ARRAY[node_ids[1], node_ids[cardinality(node_ids)]]
    FROM pg_temp.shape_line JOIN pg_temp.shape_free USING (id)
    WHERE may_straighten AND cardinality(node_ids) > 2 AND abs(_largest_offset(points)) > _straight_already()
    ORDER BY id;
END $$;

-- The four corners of each pair. Pairs that miss the limit narrowly still count towards a group,
-- or chance would cut a fan into groups too small to show that it is one.
CREATE OR REPLACE FUNCTION _parallel_sides(noise float8)
RETURNS SETOF bigint[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_nestloop = off AS $$
BEGIN
    RETURN QUERY
    WITH pair AS MATERIALIZED (
        SELECT * FROM _facing_sides(noise)
    ), overturned AS MATERIALIZED (
        SELECT _overturned_lines(array_agg(line_id), array_agg(other_line_id), noise) AS line_id
        FROM (
            SELECT line_id, other_line_id FROM pg_temp.shape_tie
            UNION SELECT line_id, other_line_id FROM pair WHERE sigmas <= 4) ties
    ), known AS MATERIALIZED (
        SELECT member, component FROM (
            SELECT array_agg(line_id) AS ones, array_agg(other_line_id) AS others
            FROM pg_temp.shape_tie WHERE stated) ties, _components(ones, others)
    )
    SELECT DISTINCT ON (line_id, other_line_id) node_ids
    FROM pair LEFT JOIN known one ON one.member = line_id LEFT JOIN known other ON other.member = other_line_id
    WHERE sigmas <= (SELECT _credible_limit(array_agg(sigmas)) FROM pair)
        AND gap_change > _straight_already() AND (one.component = other.component) IS NOT true
        AND NOT EXISTS (SELECT FROM overturned WHERE line_id = pair.line_id)
    ORDER BY line_id, other_line_id, node_ids;
END $$;

CREATE OR REPLACE FUNCTION propose_shapes(
    area geometry DEFAULT NULL, INOUT noise float8 DEFAULT NULL,
    OUT straight_boundaries integer, OUT parallel_sides integer
) LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off SET work_mem = '64MB' AS $$
DECLARE
    within geometry := _checked_area(area);
    precise bigint[] := '{}';
    junction_limit float8;
    other_limit float8;
BEGIN
    PERFORM _require(noise IS NULL OR noise BETWEEN 0.001 AND _largest_noise(),
        'The noise must be from 0.001 to %s m.', _largest_noise()::text);
    PERFORM _hold_map();

    CREATE TEMPORARY TABLE shape_ring AS SELECT * FROM _ring_edges(within);
    ANALYZE pg_temp.shape_ring;
    CREATE TEMPORARY TABLE shape_node AS SELECT * FROM _ring_nodes(within);
    ANALYZE pg_temp.shape_node;
    PERFORM _require(EXISTS (SELECT FROM pg_temp.shape_node WHERE inside), 'The %s has no parcel corners.',
        CASE WHEN within IS NULL THEN 'map' ELSE 'area' END);
    CREATE TEMPORARY TABLE shape_edge AS SELECT * FROM _onward_edges();
    CREATE INDEX ON pg_temp.shape_edge (start_id, end_id);
    ANALYZE pg_temp.shape_edge;
    CREATE TEMPORARY TABLE shape_offset AS SELECT * FROM _node_offsets();
    IF noise IS NULL THEN
        noise := _estimated_noise();
        precise := ARRAY(SELECT _precise_cells(noise));
        IF noise < _straight_already() THEN  -- a surveyed map, whose centimetres are not ours to mend
            DROP TABLE pg_temp.shape_ring, pg_temp.shape_node, pg_temp.shape_edge, pg_temp.shape_offset;
            SELECT 0, 0 INTO straight_boundaries, parallel_sides;
            RETURN;
        END IF;
    END IF;
    SELECT _credible_limit(array_agg(size / noise) FILTER (WHERE junction)),
        _credible_limit(array_agg(size / noise) FILTER (WHERE NOT junction AND shorter_edge >= _short_edge(noise)))
    INTO junction_limit, other_limit FROM pg_temp.shape_offset;

    CREATE TEMPORARY TABLE shape_line AS
    SELECT (row_number() OVER ())::integer AS id, * FROM _boundary_lines(noise, junction_limit, other_limit);
    CREATE TEMPORARY TABLE shape_step AS SELECT * FROM _line_steps();
    CREATE TEMPORARY TABLE shape_condition AS SELECT * FROM _conditions_on_rings();
    CREATE INDEX ON pg_temp.shape_step (start_id);
    ANALYZE pg_temp.shape_line, pg_temp.shape_step, pg_temp.shape_condition;
    CREATE TEMPORARY TABLE shape_tie AS SELECT * FROM _tied_lines(within);
    CREATE TEMPORARY TABLE shape_free AS SELECT * FROM _free_lines(noise, precise);
    ANALYZE pg_temp.shape_tie, pg_temp.shape_free;

    WITH added AS (
        INSERT INTO condition (kind, name, node_ids, accepted)
        SELECT 'bundle', 'straight boundary', ids, false FROM _straight_boundaries() ids
        UNION ALL SELECT 'parallel', 'parallel sides', ids, false FROM _parallel_sides(noise) ids
        RETURNING kind)
    SELECT count(*) FILTER (WHERE kind = 'bundle'), count(*) FILTER (WHERE kind = 'parallel')
    INTO straight_boundaries, parallel_sides FROM added;

    DROP TABLE pg_temp.shape_ring, pg_temp.shape_node, pg_temp.shape_edge, pg_temp.shape_offset,
        pg_temp.shape_line, pg_temp.shape_step, pg_temp.shape_condition, pg_temp.shape_tie,
        pg_temp.shape_free;
END $$;

COMMENT ON FUNCTION propose_shapes IS
'Propose straight boundaries and parallel sides within the noise of the map. Returns that noise, and how many.';

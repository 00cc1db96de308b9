-- Whether a later version rests on an earlier one, which then cannot be taken back without it.

-- The rows of edge, face or feature that a version wrote, and those that it took out.
CREATE OR REPLACE FUNCTION _rows_touched(relation text, columns text, version_id integer)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN format(
    '(SELECT %2$s, %3$s AS seen_in FROM %4$I WHERE version_id = %3$s '
    'UNION ALL SELECT %2$s, %3$s FROM %1$I WHERE version_id = %3$s '
    'UNION ALL SELECT %2$s, %3$s - 1 FROM %1$I WHERE until_version_id = %3$s)',
    'retired_' || relation, columns, version_id,
    CASE relation WHEN 'edge' THEN '_current_edges' ELSE relation END);

-- All that a version added, moved or took out, where it was then.
CREATE OR REPLACE FUNCTION _footprint(made version)
RETURNS SETOF geometry LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    RETURN QUERY SELECT place FROM position_history, unnest(ARRAY[geom, old_geom]) place
    WHERE change_id = made.change_id AND changed AND place IS NOT NULL;
    IF made.kind <> 'run' THEN
        RETURN QUERY EXECUTE format($sql$
            SELECT _edge_line(ends[1], ends[2], arcs)
            FROM %s e, _points_at(ARRAY[start_node_id, end_node_id], seen_in, NULL) ends
            UNION ALL SELECT _shape(
                _wkb('polygon'), NULL, path_sizes, _points_at(node_ids, seen_in, NULL), NULL, arcs)
            FROM %s f
            UNION ALL SELECT _shape(
                geometry_type, path_parts, path_sizes, _points_at(node_ids, seen_in, NULL), NULL, arcs)
            FROM (SELECT *, count(*) OVER (PARTITION BY id, node_ids, arcs) FROM %s f) forms
            WHERE count = 1  -- one that only got other attributes comes twice
            $sql$, _rows_touched('edge', 'start_node_id, end_node_id, arcs', made.id),
            _rows_touched('face', 'path_sizes, node_ids, arcs', made.id),
            _rows_touched('feature', 'id, geometry_type, path_parts, path_sizes, node_ids, arcs', made.id));
    END IF;
END $$;

-- A run only moves nodes. So a version rests on it if it has moved nodes there too, or has placed
-- some among them or in one of their surveys.
CREATE OR REPLACE FUNCTION _rests_on_run(later version, earlier version)
RETURNS boolean LANGUAGE sql STABLE SET search_path FROM CURRENT SET jit = off AS $$
    SELECT later.kind IN ('run', 'revert', 'undo') AND (later.extent && earlier.extent OR EXISTS (
            SELECT FROM survey_history a JOIN survey_history b USING (survey_id)
            WHERE (a.version_id, b.version_id) = (earlier.id, later.id))) IS true
        OR EXISTS (
            SELECT FROM position_history h WHERE change_id = later.change_id AND changed AND geom IS NOT NULL
                AND (geom && earlier.extent
                    OR survey_id IN (SELECT survey_id FROM survey_history WHERE version_id = earlier.id)
                    OR later.kind <> 'run' AND EXISTS (  -- on a long edge
                        SELECT FROM (SELECT * FROM current_edges WHERE geom && h.geom OFFSET 0) e
                        JOIN position_history far ON far.change_id = earlier.change_id AND far.changed
                            AND far.node_id IN (start_node_id, end_node_id)
                        WHERE h.node_id IN (start_node_id, end_node_id))))
$$;

CREATE OR REPLACE FUNCTION _rests_on_edit(later version, earlier version)
RETURNS boolean LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    ours CONSTANT text := _rows_touched('feature', 'id, layer_id, survey_id', earlier.id);
    rests boolean;
BEGIN
    EXECUTE format($sql$
        SELECT EXISTS (SELECT FROM %1$s a JOIN %2$s b USING (id))
            OR EXISTS (SELECT FROM %1$s a JOIN survey_history h USING (survey_id) WHERE h.version_id = $2)
            OR EXISTS (SELECT FROM %1$s a JOIN layer_history h USING (layer_id)
                JOIN _layers_at($1) was ON was.id = layer_id WHERE h.version_id = $2 AND h.role <> was.role)
        $sql$, ours, _rows_touched('feature', 'id', later.id))
    INTO rests USING earlier.id, later.id;
    -- A run of the whole map would have moved the nodes that come back, too.
    IF rests OR EXISTS (SELECT FROM run WHERE id = later.run_id AND area IS NULL AND target_epoch_id IS NOT NULL)
        AND EXISTS (SELECT FROM position_history WHERE change_id = earlier.change_id AND geom IS NULL)
    THEN
        RETURN true;
    END IF;
    RETURN EXISTS (
        WITH one AS MATERIALIZED (SELECT * FROM _footprint(earlier) shape),
            other AS MATERIALIZED (
                SELECT * FROM _footprint(later) shape
                WHERE shape && (SELECT _envelope(ST_Extent(shape)) FROM one)),
            near AS MATERIALIZED (
                SELECT * FROM one WHERE shape && (SELECT _envelope(ST_Extent(shape)) FROM other))
        SELECT FROM near, other WHERE ST_DWithin(near.shape, other.shape, 0.001));
END $$;

CREATE OR REPLACE FUNCTION _rests_on(later version, earlier version)
RETURNS boolean LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN earlier.kind = 'run' THEN _rests_on_run(later, earlier)
        ELSE _rests_on_edit(later, earlier) END
$$;

-- Making a version: _open_version, the changes, _close_version, all in one transaction.

CREATE OR REPLACE FUNCTION current_version() RETURNS integer LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT coalesce(max(id), 0) FROM version);

COMMENT ON FUNCTION current_version IS 'The newest version; 0 for the empty map.';

-- Writers queue up here. Under REPEATABLE READ, one that waited fails instead of working from an
-- old snapshot, because every version updates this row.
CREATE OR REPLACE FUNCTION _open_version()
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    opened integer;
BEGIN
    PERFORM FROM map FOR UPDATE;
    UPDATE map SET open_version_id = current_version() + 1 RETURNING open_version_id INTO opened;
    RETURN opened;
END $$;

CREATE OR REPLACE FUNCTION _close_version(
    kind text, reason text, settings jsonb, summary jsonb, extent geometry,
    run_id integer DEFAULT NULL, reverted_to integer DEFAULT NULL,
    made_by text DEFAULT NULL, riding_node_ids int8range DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO version (
        id, kind, made_by, reason, settings, software, run_id, reverted_to, summary, extent,
        riding_node_ids)
    SELECT open_version_id, kind, coalesce(made_by, session_user), reason, settings, software,
        run_id, reverted_to, summary, extent, riding_node_ids
    FROM map;
    UPDATE map SET open_version_id = NULL;
    PERFORM pg_notify(
        'geoadjust', jsonb_build_object('version_id', current_version(), 'kind', kind)::text);
END $$;

CREATE OR REPLACE FUNCTION _any_changed(node_ids bigint[], opened integer)
RETURNS boolean LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM unnest(node_ids) wanted
        WHERE (SELECT version_id FROM node WHERE id = wanted) = opened);
END $$;

-- Bring the nodes in line with a change's rows of history.
CREATE OR REPLACE FUNCTION _move_nodes(opened integer, change integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
BEGIN
    UPDATE node n SET geom = h.geom, survey_id = h.survey_id, version_id = opened, change_id = change,
        position_error = h.position_error, measured = h.measured,
        number = CASE WHEN _is_by_a_run(change) THEN n.number ELSE h.number END
    FROM position_history h
    WHERE h.change_id = change AND h.node_id = n.id AND h.changed AND h.geom IS NOT NULL;
END $$;

-- Bring the stored geometries in line with the nodes. changed covers the old places of those that
-- the open version has moved.
CREATE OR REPLACE FUNCTION _redraw_shapes(opened integer, changed geometry)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
BEGIN
    -- Look-ups per row, not joins: the statistics know nothing of this version yet.
    UPDATE current_edges e SET geom = ST_MakeLine(
        (SELECT geom FROM node WHERE id = e.start_node_id),
        (SELECT geom FROM node WHERE id = e.end_node_id))
    WHERE geom && changed AND (
        (SELECT version_id FROM node WHERE id = e.start_node_id) = opened
        OR (SELECT version_id FROM node WHERE id = e.end_node_id) = opened);
    UPDATE face SET geom = _face_polygon(path_sizes, node_ids)
    WHERE geom && changed AND _any_changed(node_ids, opened);
    UPDATE _current_drawings d
    SET polygons = _polygons(geometry_type, path_parts, path_sizes, node_ids),
        lines = _lines(geometry_type, path_parts, path_sizes, node_ids)
    FROM feature f
    WHERE f.id = d.id AND (polygons && changed OR lines && changed) AND _any_changed(node_ids, opened);
END $$;

-- Move rows of edge, face or feature to their retired_ table. `chosen` is a condition, with the
-- argument as $1: the ids of a country's edges would not fit into an array.
CREATE OR REPLACE FUNCTION _retire(relation text, chosen text, argument anyelement, opened integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF relation = 'feature' THEN
        EXECUTE format(
            'DELETE FROM _current_drawings WHERE id IN (SELECT id FROM feature WHERE %s)', chosen)
        USING argument;
    END IF;
    EXECUTE format(
        'WITH gone AS (DELETE FROM %1$I WHERE %4$s RETURNING *) '
        'INSERT INTO %2$I (until_version_id, %3$s) SELECT $2, %3$s FROM gone',
        CASE relation WHEN 'edge' THEN '_current_edges' ELSE relation END, 'retired_' || relation,
        (SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
         WHERE attrelid = ('retired_' || relation)::regclass AND attnum > 0 AND NOT attisdropped
             AND attname <> 'until_version_id'),
        chosen)
    USING argument, opened;
END $$;

-- Insert edges, faces and features with their geometries. Each source is a subquery or table
-- with the columns of the matching retired_ table.
CREATE OR REPLACE FUNCTION _insert_shapes(opened integer, edges text, faces text, features text)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    EXECUTE format($sql$
        INSERT INTO edge (
            id, version_id, start_node_id, end_node_id, left_face_id, right_face_id, geom)
        SELECT id, $1, start_node_id, end_node_id, left_face_id, right_face_id, ST_MakeLine(
            (SELECT geom FROM node WHERE id = start_node_id),
            (SELECT geom FROM node WHERE id = end_node_id))
        FROM %s source $sql$, edges) USING opened;
    EXECUTE format($sql$
        INSERT INTO face (id, version_id, path_sizes, node_ids, geom)
        SELECT id, $1, path_sizes, node_ids, _face_polygon(path_sizes, node_ids)
        FROM %s source $sql$, faces) USING opened;
    EXECUTE format($sql$
        WITH added AS (
            INSERT INTO feature (
                id, version_id, layer_id, survey_id, geometry_type, fingerprint, number, attributes,
                path_parts, path_sizes, node_ids, heights, legal)
            SELECT id, $1, layer_id, survey_id, geometry_type, fingerprint, number, attributes,
                path_parts, path_sizes, node_ids, heights, legal
            FROM %s source RETURNING *
        )
        INSERT INTO drawing (id, polygons, lines)
        SELECT id, _polygons(geometry_type, path_parts, path_sizes, node_ids),
            _lines(geometry_type, path_parts, path_sizes, node_ids)
        FROM added WHERE _is_line(geometry_type) OR _is_polygon(geometry_type) $sql$, features) USING opened;
END $$;

CREATE OR REPLACE FUNCTION _known_version(version_id bigint)
RETURNS integer LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF version_id BETWEEN 0 AND current_version() THEN
        RETURN version_id;
    END IF;
    RAISE 'There is no version %. The newest is %.', version_id, current_version();
END $$;

-- A layer that the version does not know yet is blank: its next import decides what it holds.
CREATE OR REPLACE FUNCTION _layers_at(version_id bigint)
RETURNS TABLE (id integer, name text, role text, fields jsonb)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT l.id, l.name, coalesce(was.role, 'point'), coalesce(was.fields, '[]')
    FROM geoadjust.layer l LEFT JOIN LATERAL (
        SELECT * FROM geoadjust.layer_history h WHERE h.layer_id = l.id AND h.version_id <= $1
        ORDER BY h.version_id DESC LIMIT 1) was ON true
$$;

CREATE OR REPLACE FUNCTION _record_layers(opened integer)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    INSERT INTO layer_history (layer_id, version_id, role, fields)
    SELECT id, opened, l.role, l.fields FROM layer l JOIN _layers_at(opened) was USING (id)
    WHERE (l.role, l.fields) <> (was.role, was.fields)
$$;

CREATE OR REPLACE FUNCTION revert_to(version_id bigint, reason text DEFAULT NULL)
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    opened integer := _open_version();
    target integer := _known_version(version_id);
    changed geometry := (SELECT _envelope(ST_Extent(extent)) FROM version WHERE id > target);
    alive text := format('WHERE version_id <= %1$s AND until_version_id > %1$s)', target);
    nodes bigint;
    surveys bigint;
BEGIN
    PERFORM _retire(relation, 'version_id > $1', target, opened)
    FROM unnest('{edge, face, feature}'::text[]) relation;

    INSERT INTO position_history (
        node_id, change_id, survey_id, geom, old_geom, number, position_error, measured)
    SELECT touched.node_id, _change_of(opened), was.survey_id, was.geom, n.geom, was.number,
        was.position_error, was.measured
    FROM (SELECT DISTINCT node_id FROM _changes(target, opened)) touched
    LEFT JOIN LATERAL (
        SELECT * FROM _history() h
        WHERE h.node_id = touched.node_id AND h.version_id <= target
        ORDER BY h.version_id DESC LIMIT 1) was ON true
    LEFT JOIN node n ON n.id = touched.node_id
    WHERE (ST_AsBinary(was.geom), was.survey_id, was.number, was.position_error, was.measured)
        IS DISTINCT FROM (ST_AsBinary(n.geom), n.survey_id, n.number, n.position_error, n.measured)
    ORDER BY touched.node_id;
    GET DIAGNOSTICS nodes = ROW_COUNT;

    PERFORM _move_nodes(opened, _change_of(opened));
    PERFORM _redraw_shapes(opened, changed);
    PERFORM _add_and_remove_nodes(opened);
    PERFORM _insert_shapes(opened, '(SELECT * FROM retired_edge ' || alive,
        '(SELECT * FROM retired_face ' || alive, '(SELECT * FROM retired_feature ' || alive);

    UPDATE layer l SET role = was.role, fields = was.fields
    FROM _layers_at(target) was WHERE was.id = l.id;
    PERFORM _record_layers(opened);

    -- The first change after the target knows each survey's state at the target.
    WITH was AS (
        SELECT DISTINCT ON (survey_id) * FROM survey_history h
        WHERE h.version_id > target ORDER BY survey_id, h.version_id
    ), noted AS (
        INSERT INTO survey_history (survey_id, version_id, old_epoch_id, new_epoch_id, was_adjusted)
        SELECT s.id, opened, s.epoch_id, was.old_epoch_id, s.adjusted
        FROM was JOIN survey s ON s.id = was.survey_id
        WHERE (s.epoch_id, s.adjusted) IS DISTINCT FROM (was.old_epoch_id, was.was_adjusted)
        RETURNING survey_id
    )
    UPDATE survey s SET epoch_id = was.old_epoch_id, adjusted = was.was_adjusted
    FROM was JOIN noted USING (survey_id) WHERE s.id = was.survey_id;
    GET DIAGNOSTICS surveys = ROW_COUNT;

    PERFORM _close_version('revert', reason, '{}',
        jsonb_build_object('nodes', nodes, 'surveys', surveys), changed, reverted_to => target);
    RETURN opened;
END $$;

COMMENT ON FUNCTION revert_to IS 'Make a new version that equals an earlier one, and return it.';

CREATE OR REPLACE FUNCTION _add_and_remove_nodes(opened integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
BEGIN
    DELETE FROM node n USING position_history h
    WHERE h.change_id = _change_of(opened) AND h.node_id = n.id AND h.geom IS NULL;
    INSERT INTO node (id, version_id, change_id, survey_id, geom, number, position_error, measured)
    SELECT node_id, opened, change_id, survey_id, geom, number, position_error, measured
    FROM position_history WHERE change_id = _change_of(opened) AND geom IS NOT NULL
    ON CONFLICT (id) DO NOTHING;
END $$;

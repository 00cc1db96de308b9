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
    made_by text DEFAULT NULL, riding_node_ids int8range DEFAULT NULL,
    in_force int4multirange DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO version (
        id, kind, made_by, reason, settings, software, run_id, reverted_to, summary, extent,
        riding_node_ids, in_force)
    SELECT open_version_id, kind, coalesce(made_by, session_user), reason, settings, software,
        run_id, reverted_to, summary, extent, riding_node_ids, in_force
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
        position_error = h.position_error, measured = h.measured, number = h.number
    FROM position_history h
    WHERE h.change_id = change AND h.node_id = n.id AND h.changed AND h.geom IS NOT NULL;
END $$;

-- Bring stored geometries in line with the nodes that the open version has moved. Each text is a
-- condition on the current edges, faces or drawings. It spares looking up the nodes of all others.
CREATE OR REPLACE FUNCTION _redraw(opened integer, edges text, faces text, drawings text)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- Look-ups per row, not joins: the statistics know nothing of this version yet.
    EXECUTE format($sql$
        UPDATE _current_edges e SET geom = _edge_line(
            (SELECT geom FROM node WHERE id = e.start_node_id),
            (SELECT geom FROM node WHERE id = e.end_node_id), arcs)
        WHERE (%s) AND (
            (SELECT version_id FROM node WHERE id = e.start_node_id) = $1
            OR (SELECT version_id FROM node WHERE id = e.end_node_id) = $1) $sql$, edges) USING opened;
    EXECUTE format($sql$
        WITH drawn AS (
            INSERT INTO run_face (run_id, face_id, geom)
            SELECT 0, id, _face_polygon(path_sizes, node_ids, arcs)
            FROM (SELECT * FROM _current_faces WHERE %s OFFSET 0) near WHERE _any_changed(node_ids, $1)
            ON CONFLICT (run_id, face_id) DO UPDATE SET geom = excluded.geom RETURNING face_id)
        UPDATE face SET run_id = 0 FROM drawn WHERE id = face_id AND run_id <> 0 $sql$, faces) USING opened;
    EXECUTE format($sql$
        UPDATE _current_drawings d SET (polygons, lines) = (
            SELECT _polygons(geometry_type, path_parts, path_sizes, node_ids, arcs),
                _lines(geometry_type, path_parts, path_sizes, node_ids, arcs)
            FROM feature WHERE id = d.id)
        WHERE (%s) AND _any_changed((SELECT node_ids FROM feature WHERE id = d.id), $1) $sql$, drawings)
    USING opened;
END $$;

-- `changed` covers the old places of the nodes that the open version has moved.
CREATE OR REPLACE FUNCTION _redraw_shapes(opened integer, changed geometry)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT _redraw(opened, 'geom ' || near, 'geom ' || near, format('polygons %1$s OR lines %1$s', near))
    FROM format('&& %L::geometry', changed) near
$$;

-- Move rows of edge, face or feature to their retired_ table. `chosen` is a condition, with the
-- argument as $1: the ids of a country's edges would not fit into an array.
CREATE OR REPLACE FUNCTION _retire(relation text, chosen text, argument anyelement, opened integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF relation = 'feature' THEN
        EXECUTE format(
            'DELETE FROM _current_drawings WHERE id IN (SELECT id FROM feature WHERE %s)', chosen)
        USING argument;
    ELSIF relation = 'face' THEN
        EXECUTE format(
            'DELETE FROM run_face WHERE run_id = 0 AND face_id IN (SELECT id FROM face WHERE %s)', chosen)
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
            id, version_id, start_node_id, end_node_id, left_face_id, right_face_id, arcs, geom)
        SELECT id, $1, start_node_id, end_node_id, left_face_id, right_face_id, arcs, _edge_line(
            (SELECT geom FROM node WHERE id = start_node_id),
            (SELECT geom FROM node WHERE id = end_node_id), arcs)
        FROM %s source $sql$, edges) USING opened;
    EXECUTE format($sql$
        WITH added AS (
            INSERT INTO face (id, version_id, path_sizes, node_ids, arcs)
            SELECT id, $1, path_sizes, node_ids, arcs FROM %s source RETURNING *
        )
        INSERT INTO run_face (run_id, face_id, geom)
        SELECT 0, id, _face_polygon(path_sizes, node_ids, arcs) FROM added $sql$, faces) USING opened;
    EXECUTE format($sql$
        WITH added AS (
            INSERT INTO feature (
                id, version_id, layer_id, survey_id, geometry_type, fingerprint, number, attributes,
                path_parts, path_sizes, node_ids, heights, arcs, legal)
            SELECT id, $1, layer_id, survey_id, geometry_type, fingerprint, number, attributes,
                path_parts, path_sizes, node_ids, heights, arcs, legal
            FROM %s source RETURNING *
        )
        INSERT INTO drawing (id, polygons, lines)
        SELECT id, _polygons(geometry_type, path_parts, path_sizes, node_ids, arcs),
            _lines(geometry_type, path_parts, path_sizes, node_ids, arcs)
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
    WHERE (l.role, l.fields) <> (was.role, was.fields);
    SELECT _make_layer_view(v) FROM layer_view v JOIN layer_history USING (layer_id) WHERE version_id = opened;
$$;

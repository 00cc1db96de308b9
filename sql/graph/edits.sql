-- Imports and edits. The client computes the graph's change, copies it into the temporary tables
-- that _begin_edit makes, and has it written, all in one transaction.

CREATE OR REPLACE FUNCTION _taken_edit() RETURNS integer LANGUAGE sql STABLE
RETURN (
    SELECT id FROM edit_request
    WHERE id = nullif(current_setting('geoadjust.edit_request', true), '')::integer
        AND state = 'queued');

-- Who is behind this transaction. A worker acts for the one who requested its edit.
CREATE OR REPLACE FUNCTION _person() RETURNS text LANGUAGE sql STABLE
RETURN coalesce((SELECT requested_by FROM edit_request WHERE id = _taken_edit()), session_user);

-- The role that called, also inside a SECURITY DEFINER function.
CREATE OR REPLACE FUNCTION _caller() RETURNS text LANGUAGE sql STABLE
RETURN coalesce(nullif(current_setting('role'), 'none'), session_user);

-- A worker may call the functions here only to carry out a request.
CREATE OR REPLACE FUNCTION _require_editor()
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF _taken_edit() IS NULL AND NOT has_function_privilege(_caller(), 'request_import'::regproc, 'EXECUTE')
    THEN
        RAISE insufficient_privilege USING MESSAGE = 'permission denied for editing the map',
            HINT = 'It needs the role geoadjust_editor.';
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _refuse_half_an_edit()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    IF EXISTS (SELECT FROM staged_progress WHERE NOT finished) THEN
        RAISE 'An edit must end with _finish_edit.';
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION _begin_edit()
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require_editor();
    PERFORM FROM map FOR UPDATE;
    -- No geometry means that the node keeps its place and gets another number or survey.
    CREATE TEMP TABLE staged_node (
        id bigint, survey_id integer, geom geometry, number text, position_error float8)
    ON COMMIT DROP;
    -- Nodes of the map that get another error. In staged_node they would set off the import rules.
    CREATE TEMP TABLE staged_error (id bigint, position_error float8) ON COMMIT DROP;
    -- Nodes of the map that are stitched to a resurveyed block.
    CREATE TEMP TABLE staged_move (id bigint, geom geometry) ON COMMIT DROP;
    -- A row here says that a part is written, and the rest is not. That of the nodes has a version.
    CREATE TEMP TABLE staged_progress (
        version_id integer, first_node_id bigint, extent geometry, finished boolean) ON COMMIT DROP;
    CREATE CONSTRAINT TRIGGER whole AFTER INSERT ON staged_progress INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION _refuse_half_an_edit();
    -- The client draws the geometries, which saves a look-up per vertex. verify checks them.
    CREATE TEMP TABLE staged_edge ON COMMIT DROP AS
    SELECT *, NULL::geometry AS geom FROM retired_edge WITH NO DATA;
    CREATE TEMP TABLE staged_face WITH (toast_tuple_target = 8160) ON COMMIT DROP AS
    SELECT *, NULL::geometry AS geom FROM retired_face WITH NO DATA;
    -- No layer means that a feature of the map gets another sequence of nodes. No nodes mean that
    -- it gets other attributes.
    CREATE TEMP TABLE staged_feature WITH (toast_tuple_target = 8160) ON COMMIT DROP AS
    SELECT *, NULL::geometry AS geom FROM retired_feature WITH NO DATA;
    CREATE TEMP TABLE staged_removal (relation text, id bigint) ON COMMIT DROP;
    GRANT INSERT ON staged_node, staged_error, staged_move, staged_edge, staged_face,
        staged_feature, staged_removal
    TO PUBLIC;
END $$;

-- What the caller writes next can be committed only with the version of an edit.
CREATE OR REPLACE FUNCTION _bind_to_edit()
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require_editor(), _require_staging();
    INSERT INTO staged_progress (finished) VALUES (false);
END $$;

CREATE OR REPLACE FUNCTION _save_layer(layer_name text, layer_role text, layer_fields jsonb)
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    saved_id integer;
BEGIN
    PERFORM _bind_to_edit(), _open_version();
    INSERT INTO layer (name, role, fields) VALUES (layer_name, layer_role, layer_fields)
    ON CONFLICT (lower(name)) DO UPDATE SET role = excluded.role, fields = excluded.fields
    RETURNING id INTO saved_id;
    UPDATE map SET open_version_id = NULL;
    RETURN saved_id;
END $$;

-- By look-ups, because a join would read the surveys of all districts.
CREATE OR REPLACE FUNCTION _surveys_named(names text[], districts text[])
RETURNS SETOF survey LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off AS $$
    SELECT _bind_to_edit();
    -- A survey that was given its epoch with no district, ahead of the import, is this one.
    UPDATE survey s SET district = given.district
    FROM (
        SELECT name, min(district) AS district FROM unnest(names, districts) AS given(name, district)
        GROUP BY name HAVING count(*) = 1) given
    WHERE (s.name, s.district) = (given.name, '') AND given.district <> '' AND NOT s.adjusted
        AND NOT EXISTS (SELECT FROM node WHERE survey_id = s.id)
        AND NOT EXISTS (SELECT FROM survey WHERE (name, district) = (given.name, given.district));
    INSERT INTO survey (name, district)
    SELECT * FROM unnest(names, districts) AS given(name, district)
    WHERE NOT EXISTS (SELECT FROM survey s WHERE (s.name, s.district) = (given.name, given.district))
    ON CONFLICT DO NOTHING;
    SELECT s.* FROM unnest(names, districts) AS given(name, district)
    JOIN survey s USING (name, district);
$$;

-- Writing what an edit has staged, in two steps: _write_edited_nodes, while the client still traces
-- the faces, and then _finish_edit. No transaction can commit between the two.

CREATE OR REPLACE FUNCTION _staged_removals(from_table text)
RETURNS bigint[] LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(SELECT id FROM staged_removal WHERE relation = from_table);
END $$;

-- A caller's own view under such a name would run its code with our rights.
CREATE OR REPLACE FUNCTION _require_temporary(tables name[])
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF cardinality(tables) <> (
        SELECT count(*) FROM pg_class WHERE relname = ANY (tables)
            AND relnamespace = pg_my_temp_schema() AND pg_get_userbyid(relowner) = current_user
    ) THEN
        RAISE 'An edit must start with _begin_edit.';
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _require_staging() RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT _require_temporary('{staged_node, staged_error, staged_move, staged_edge, staged_face,
        staged_feature, staged_removal, staged_progress}')
$$;

-- Building an index takes a fraction of what filling it does, so a large first import drops them.
-- Returns the script that makes them again; empty if there is a map, or someone is reading.
CREATE OR REPLACE FUNCTION _drop_indexes_if_empty(tables regclass[])
RETURNS text LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    dropping text;
    creating text;
BEGIN
    IF current_version() > 0 OR NOT EXISTS (SELECT FROM staged_node OFFSET 10000) THEN
        RETURN '';
    END IF;
    EXECUTE format('LOCK %s NOWAIT', array_to_string(tables, ', '));
    -- A key that a user's view or table rests on has to stay.
    SELECT string_agg(CASE WHEN key.oid IS NULL THEN format('DROP INDEX %s', indexrelid::regclass)
            ELSE format('ALTER TABLE %s DROP CONSTRAINT %I', indrelid::regclass, conname) END, ';'),
        string_agg(CASE WHEN key.oid IS NULL THEN pg_get_indexdef(indexrelid)
            ELSE format('ALTER TABLE %s ADD CONSTRAINT %I %s',
                indrelid::regclass, conname, pg_get_constraintdef(key.oid)) END, ';')
    INTO dropping, creating
    FROM pg_index LEFT JOIN pg_constraint key ON (conrelid, conindid) = (indrelid, indexrelid)
    WHERE indrelid = ANY (tables) AND NOT indisreplident AND NOT EXISTS (
        SELECT FROM pg_depend WHERE refobjid IN (indexrelid, key.oid) AND deptype = 'n');
    EXECUTE dropping;
    RETURN creating;
EXCEPTION WHEN lock_not_available THEN
    RETURN '';
END $$;

CREATE OR REPLACE FUNCTION _write_edited_nodes()
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    opened integer := _open_version();
    first_new bigint := (SELECT next_node_id FROM map);
    removed bigint[];
    relabelled bigint[];
    reassessed bigint[];
    moved bigint[];
    reached geometry;
    last_id bigint;
    box geometry;
    indexes text;
BEGIN
    PERFORM _require_staging();
    removed := _staged_removals('node');
    SELECT array_agg(id) FILTER (WHERE id < first_new), max(id), ST_Extent(geom)
    INTO relabelled, last_id, box FROM staged_node;
    reassessed := ARRAY(SELECT id FROM staged_error);
    SELECT array_agg(id), ST_Extent(geom) INTO moved, reached FROM staged_move;
    INSERT INTO staged_progress
    SELECT opened, first_new, ST_Collect(ARRAY[box, reached, ST_Extent(geom)::geometry]), false
    FROM node WHERE id = ANY (removed || relabelled || reassessed || moved);
    PERFORM _note_new_graphic_nodes(opened, first_new);

    UPDATE node n SET survey_id = s.survey_id, number = s.number, version_id = opened,
        change_id = _change_of(opened)
    FROM staged_node s WHERE n.id = ANY (relabelled) AND s.id = n.id AND s.id < first_new;
    UPDATE node n SET position_error = s.position_error, measured = true, version_id = opened,
        change_id = _change_of(opened)
    FROM staged_error s WHERE n.id = ANY (reassessed) AND s.id = n.id;
    INSERT INTO position_history (
        node_id, change_id, survey_id, geom, old_geom, number, position_error, measured)
    SELECT id, _change_of(opened), survey_id, coalesce(s.geom, n.geom), n.geom, number,
        position_error, measured
    FROM node n LEFT JOIN staged_move s USING (id) WHERE n.id = ANY (relabelled || reassessed || moved);
    IF moved IS NOT NULL THEN
        PERFORM _move_nodes(opened, _change_of(opened));
        PERFORM _redraw_shapes(opened, _envelope(ST_Extent(extent))) FROM staged_progress;
    END IF;
    INSERT INTO position_history (node_id, change_id, old_geom)
    SELECT id, _change_of(opened), geom FROM node WHERE id = ANY (removed);
    DELETE FROM node WHERE id = ANY (removed);

    -- Not earlier: a table in a publication cannot be updated without its key.
    indexes := _drop_indexes_if_empty('{node, position_history}');
    INSERT INTO node (id, version_id, change_id, survey_id, geom, number, position_error, measured)
    SELECT id, opened, _change_of(opened), survey_id, geom, number,
        position_error, nullif(position_error IS NOT NULL, false)
    FROM staged_node WHERE id >= first_new;
    INSERT INTO position_history (
        node_id, change_id, survey_id, geom, number, position_error, measured)
    SELECT id, _change_of(opened), survey_id, geom, number,
        position_error, nullif(position_error IS NOT NULL, false)
    FROM staged_node WHERE id >= first_new;
    EXECUTE indexes;
    -- The map stays closed to the caller's own statements.
    UPDATE map SET open_version_id = NULL, next_node_id = greatest(next_node_id, last_id + 1);
END $$;

-- Call it while the rows that leave are still there.
CREATE OR REPLACE FUNCTION _staged_extent(first_new bigint)
RETURNS geometry LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    edges bigint[] := _staged_removals('edge');
    faces bigint[] := _staged_removals('face');
    features bigint[] := _staged_removals('feature');
BEGIN
    RETURN _envelope(ST_Extent(geom)) FROM (
        SELECT extent AS geom FROM staged_progress
        UNION ALL SELECT geom FROM staged_edge WHERE start_node_id < first_new AND first_new > 1
        UNION ALL SELECT geom FROM current_edges WHERE id = ANY (edges)
        UNION ALL SELECT geom FROM _current_faces WHERE id = ANY (faces)
        UNION ALL SELECT coalesce(polygons, lines, ST_Collect(_points(node_ids)))
        FROM _drawn_features() WHERE id = ANY (features)
        UNION ALL SELECT geom FROM staged_feature s  -- a run holds the areas of legal parcels
        WHERE id < (SELECT next_feature_id FROM map) AND (legal AND _is_polygon(geometry_type))
            <> (SELECT legal FROM feature WHERE id = s.id)
    ) places;
END $$;

-- Retire the rows that leave, or that come again in another form, and count the new ids.
CREATE OR REPLACE FUNCTION _make_room(relation text, opened integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    counter CONSTANT text := format('next_%s_id', relation);
    replaced bigint[];
    last_id bigint;
BEGIN
    EXECUTE format('SELECT array_agg(id) FILTER (WHERE id < (SELECT %I FROM map)), max(id) FROM %I',
        counter, 'staged_' || relation)
    INTO replaced, last_id;
    replaced := replaced || _staged_removals(relation);
    IF cardinality(replaced) > 0 THEN
        PERFORM _retire(relation, 'id IN (SELECT unnest($1))', replaced, opened);
    END IF;
    EXECUTE format('UPDATE map SET %1$I = greatest(%1$I, $1 + 1)', counter) USING last_id;
END $$;

CREATE OR REPLACE FUNCTION _write_staged_shapes(opened integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    indexes text := _drop_indexes_if_empty('{edge, face, run_face, feature, drawing}');
BEGIN
    INSERT INTO edge (id, version_id, start_node_id, end_node_id, left_face_id, right_face_id, arcs, geom)
    SELECT id, opened, start_node_id, end_node_id, left_face_id, right_face_id, arcs, geom
    FROM staged_edge;
    INSERT INTO face (id, version_id, path_sizes, node_ids, arcs)
    SELECT id, opened, path_sizes, node_ids, arcs FROM staged_face;
    INSERT INTO run_face (run_id, face_id, geom) SELECT 0, id, geom FROM staged_face;
    INSERT INTO feature (
        id, version_id, layer_id, survey_id, geometry_type, fingerprint, number, attributes,
        path_parts, path_sizes, node_ids, heights, arcs, legal)
    SELECT id, opened, layer_id, survey_id, geometry_type, fingerprint, number, attributes,
        path_parts, path_sizes, node_ids, heights, arcs, legal AND _is_polygon(geometry_type)
    FROM staged_feature;
    INSERT INTO drawing (id, polygons, lines)
    SELECT id, CASE WHEN _is_polygon(geometry_type) THEN geom END,
        CASE WHEN _is_line(geometry_type) THEN geom END
    FROM staged_feature WHERE _is_line(geometry_type) OR _is_polygon(geometry_type);
    EXECUTE indexes;
END $$;

-- Waiting for autovacuum would leave the first run with plans for an empty map. A small sample
-- will do until then.
CREATE OR REPLACE FUNCTION _analyze_if_doubled()
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET default_statistics_target = 10 AS $$
BEGIN
    IF pg_relation_size('node') / current_setting('block_size')::integer
        >= 2 * (SELECT relpages::bigint FROM pg_class WHERE oid = 'node'::regclass)
    THEN
        ANALYZE node, edge, face, run_face, drawing, position_history, survey,
            feature (id, version_id, layer_id, geometry_type, number);
    END IF;
END $$;

-- Give each staged feature of the map the half that it lacks: from its other staged row if it has
-- two, or else from the map.
CREATE OR REPLACE FUNCTION _complete_staged_features()
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF EXISTS (SELECT FROM staged_feature WHERE node_ids IS NULL) THEN
        ANALYZE staged_feature (id, layer_id, node_ids);
        WITH halves AS (
            DELETE FROM staged_feature WHERE node_ids IS NULL
                AND id IN (SELECT id FROM staged_feature WHERE layer_id IS NULL) RETURNING *)
        UPDATE staged_feature s SET (layer_id, survey_id, fingerprint, number, attributes, legal, arcs)
            = (h.layer_id, h.survey_id, h.fingerprint, h.number, h.attributes, h.legal,
                coalesce(s.arcs, (SELECT arcs[:0] FROM feature WHERE id = s.id)))
        FROM halves h WHERE h.id = s.id AND s.layer_id IS NULL;
    END IF;
    UPDATE staged_feature s SET (layer_id, survey_id, fingerprint, number, attributes, legal, arcs) = (
        SELECT layer_id, survey_id, fingerprint, number, attributes, legal, coalesce(s.arcs, arcs[:0])
        FROM feature WHERE id = s.id)
    WHERE layer_id IS NULL;
    UPDATE staged_feature s SET (geometry_type, path_parts, path_sizes, node_ids, heights, arcs, geom) = (
        SELECT geometry_type, path_parts, path_sizes, node_ids, heights, arcs,
            (SELECT coalesce(polygons, lines) FROM _current_drawings WHERE id = s.id)
        FROM feature WHERE id = s.id)
    WHERE node_ids IS NULL;
END $$;

CREATE OR REPLACE FUNCTION _finish_edit(kind text, reason text, settings jsonb, summary jsonb)
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    opened integer := _open_version();
    first_new bigint;
    changed geometry;
    riders int8range;
BEGIN
    PERFORM _require_staging();
    UPDATE staged_progress SET finished = true WHERE version_id = opened AND NOT finished
    RETURNING first_node_id INTO first_new;
    IF NOT FOUND OR kind NOT IN ('import', 'edit', 'sync') THEN
        RAISE 'An edit must write its nodes first, and be of the kind import, edit or sync.';
    ELSIF kind <> 'sync' THEN
        PERFORM _refuse_edits_of_attached_layers();
    END IF;
    UPDATE staged_progress SET finished = true WHERE version_id IS NULL;
    PERFORM _complete_staged_features();

    -- Not by a trigger, which would slow every import, and keep a revert from bringing one back.
    PERFORM _require_short(format('%sIn layer %s, the number of the feature at %s',
        (SELECT string_agg(source, ', ') || ': ' FROM jsonb_array_elements_text(settings -> 'sources') source),
        (SELECT name FROM layer WHERE id = layer_id),
        coalesce(_place((_points(node_ids[:1]))[1]), 'no place')), number)
    FROM staged_feature WHERE octet_length(number) > _longest_name()::integer;
    SELECT int8range(min(node_id), max(node_id), '[]') INTO riders
    FROM layer l JOIN staged_feature ON layer_id = l.id, unnest(node_ids) node_id
    WHERE l.role = 'riding' AND node_id >= first_new HAVING count(*) > 0;

    changed := _staged_extent(first_new);
    PERFORM _make_room(relation, opened) FROM unnest('{edge, face, feature}'::text[]) relation;
    PERFORM _write_staged_shapes(opened);
    UPDATE map SET has_had_arcs = true WHERE EXISTS (SELECT FROM staged_feature WHERE cardinality(arcs) > 0);
    PERFORM _record_layers(opened);
    PERFORM _add_layer_views(array_agg(layer_id), array_agg(geometry_type))
    FROM (SELECT DISTINCT layer_id, geometry_type FROM staged_feature WHERE node_ids IS NOT NULL) kinds;
    PERFORM _close_version(
        kind, reason, settings, summary, changed, made_by => _person(), riding_node_ids => riders);
    PERFORM _fire_import_rules(ARRAY(SELECT DISTINCT survey_id FROM staged_node), reason)
    WHERE EXISTS (SELECT FROM run_rule WHERE enabled);
    UPDATE edit_request SET state = 'done', version_id = opened, finished_at = clock_timestamp()
    WHERE id = _taken_edit();

    -- The next import looks points up node by node, and would scan the whole list each time.
    PERFORM gin_clean_pending_list('feature_node_ids_idx');
    PERFORM _analyze_if_doubled();
    RETURN opened;
END $$;

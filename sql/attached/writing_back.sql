-- From the map to the attached tables, in the transaction that makes the version.

-- A row that was drawn on the map as it was must be neither overwritten nor left behind. So only a
-- run with an area lets rows elsewhere pass, and any version lets changes of attributes pass.
CREATE OR REPLACE FUNCTION _require_synced(attached attachment, made version, hint text)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    near CONSTANT geometry := (SELECT ST_Expand(made.extent, 100) FROM run WHERE id = made.run_id AND area IS NOT NULL);
    first record;
BEGIN
    SELECT key, change, count(*) OVER () AS total INTO first FROM _changed_rows(attached) c
    WHERE change <> 'attributes' AND CASE WHEN near IS NULL OR change = 'key' THEN true ELSE
        (SELECT ST_Collect(_points(node_ids)) && near FROM feature WHERE id = c.feature_id) OR geom && CASE
            ST_SRID(geom) WHEN 0 THEN ST_SetSRID(near, 0) ELSE ST_Transform(near, ST_SRID(geom)) END END
    ORDER BY length(key), key LIMIT 1;
    IF NOT FOUND THEN
        RETURN;
    ELSIF EXISTS (SELECT FROM row_change WHERE attachment_id = attached.id AND cause = 'truncate') THEN
        RAISE 'Table % was truncated since the last sync, and differs in % rows.', _table_name(attached), first.total
            USING HINT = hint;
    END IF;
    RAISE 'In table %, the row with % % since the last sync (% such in all).', _table_name(attached),
        _row_name(attached, first.key), _change_in_words(first.change), first.total USING HINT = hint;
END $$;

-- The layer's points that the version may have moved. They have no drawing to search by.
CREATE OR REPLACE FUNCTION _points_to_write(attached attachment, made version)
RETURNS SETOF bigint LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    own_id CONSTANT integer := (SELECT id FROM layer WHERE lower(name) = lower(attached.layer));
    few CONSTANT bigint := (SELECT next_node_id / 50 FROM map);
BEGIN
    IF (SELECT true FROM feature WHERE layer_id = own_id AND _is_point(geometry_type) ORDER BY survey_id LIMIT 1) IS NULL THEN
        RETURN;
    ELSIF EXISTS (SELECT FROM position_history WHERE change_id = made.change_id OFFSET few) THEN
        RETURN QUERY SELECT id FROM feature WHERE layer_id = own_id AND _is_point(geometry_type);
    ELSE
        RETURN QUERY
        SELECT f.id FROM position_history h, LATERAL (
            SELECT id FROM feature WHERE _is_point(geometry_type) AND node_ids && ARRAY[h.node_id] OFFSET 0) f
        WHERE change_id = made.change_id AND changed
        UNION SELECT id FROM feature WHERE version_id = made.id AND _is_point(geometry_type);
    END IF;
END $$;

-- Write some rows, unless one is not as we left it, or the table makes something else of it.
CREATE OR REPLACE FUNCTION _write_rows(
    attached attachment, feature_ids bigint[], keys text[], old_digests uuid[], geoms geometry[]
) RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    statement CONSTANT text := format($sql$
        UPDATE %1$s t SET %2$I = given.geom
        FROM unnest($1::%4$s[], $2, $3) WITH ORDINALITY given(key, geom, digest, rank)
        WHERE t.%3$I = given.key AND md5(t.%2$I::bytea)::uuid IS NOT DISTINCT FROM given.digest
        RETURNING given.rank::text, CASE WHEN t.%2$I = given.geom THEN NULL ELSE t.%2$I::geometry END,
            NULL::jsonb, md5(t.%2$I::bytea)::uuid $sql$,
        _table_name(attached), attached.geometry_column, attached.key_column,
        _key_type((_table_of(attached)).oid, attached.key_column));
    ranks integer[];
    digests uuid[];
    altered integer;
BEGIN
    BEGIN
        SELECT array_agg(key::integer ORDER BY key::integer), array_agg(digest ORDER BY key::integer),
            min(key::integer) FILTER (WHERE CASE WHEN geom IS NULL THEN digest IS NULL
                ELSE _is_alike(_in_map_crs(geom), _in_map_crs(geoms[key::integer])) IS NOT true END)
        INTO ranks, digests, altered FROM _as_owner(attached, statement, keys, geoms, old_digests);
    EXCEPTION
        WHEN transaction_rollback OR lock_not_available THEN RAISE;
        WHEN OTHERS THEN RAISE 'Table % has refused the moved geometry: %.', _table_name(attached),
            rtrim(SQLERRM, '.') USING HINT = 'Nothing was changed.';
    END;
    IF altered IS NOT NULL THEN
        RAISE 'A trigger of table % has changed the geometry that was written to the row with %.',
            _table_name(attached), _row_name(attached, keys[altered]) USING HINT = 'Nothing was changed.';
    ELSIF cardinality(ranks) IS DISTINCT FROM cardinality(keys) THEN
        RAISE 'In table %, the row with % was not written. It has changed, or a trigger has skipped it.',
            _table_name(attached), _row_name(attached, keys[(
                SELECT min(rank) FROM (SELECT generate_subscripts(keys, 1) EXCEPT SELECT unnest(ranks)) missed(rank))])
            USING HINT = 'Nothing was changed. To have every row compared, attach the table again.';
    END IF;
    UPDATE attached_row r SET geometry_digest = written.digest
    FROM unnest(feature_ids, digests) written(feature_id, digest) WHERE r.feature_id = written.feature_id;
END $$;

CREATE OR REPLACE FUNCTION _write_table(attached attachment, made version)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    -- The log may be skipped only if nothing of the office's can change a row along with us.
    answers CONSTANT boolean := EXISTS (
        SELECT FROM _triggers_of(attached.id) ours JOIN pg_class c ON c.oid = relation
        WHERE relhasrules OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '')
            OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal
                AND tgfoid <> '_note_row_change'::regproc));
    batch record;
    written bigint := 0;
BEGIN
    PERFORM set_config('geoadjust.writing', CASE WHEN answers THEN 'logged' ELSE attached.id::text END, true);
    FOR batch IN
        WITH moved AS (
            SELECT r.feature_id, key, geometry_digest, CASE
                WHEN ST_NPoints(drawn) = plain_size
                THEN ST_SetSRID(CASE WHEN is_multi THEN ST_Multi(drawn) ELSE ST_GeometryN(drawn, 1) END, srid)
                ELSE (SELECT _row_geometry(s, geometry_type, f.node_ids) FROM feature f WHERE id = r.feature_id
                    AND (f.version_id = made.id OR _any_changed(f.node_ids, made.id))) END AS geom
            FROM (
                SELECT id, polygons AS drawn FROM _current_drawings WHERE polygons && made.extent
                UNION ALL SELECT id, lines FROM _current_drawings WHERE lines && made.extent
                UNION ALL SELECT point_id, (SELECT (_points(node_ids[:1]))[1] FROM feature WHERE id = point_id)
                FROM _points_to_write(attached, made) point_id
            ) near JOIN attached_row r ON r.feature_id = near.id AND attachment_id = attached.id
            JOIN row_shape s ON (s.feature_id, s.version_id) = (r.feature_id, shape_version_id) OFFSET 0
        )
        SELECT array_agg(feature_id) AS ids, array_agg(key) AS keys,
            array_agg(geometry_digest) AS digests, array_agg(geom) AS geoms
        FROM moved WHERE geom IS NOT NULL AND md5(geom::bytea)::uuid IS DISTINCT FROM geometry_digest
        GROUP BY feature_id / 20000
    LOOP
        PERFORM _write_rows(attached, batch.ids, batch.keys, batch.digests, batch.geoms);
        written := written + cardinality(batch.ids);
    END LOOP;
    PERFORM set_config('geoadjust.writing', '', true);
    UPDATE attachment SET written_version_id = made.id, rows_written = written WHERE id = attached.id AND written > 0;
END $$;

-- At the commit they would run with the publisher's rights. Only the owner's own are named: with
-- ALL, the publisher's would run with the owner's rights.
CREATE OR REPLACE FUNCTION _fire_deferred_triggers(attached attachment)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    owner CONSTANT oid := (_table_of(attached)).relowner;
    names text;
    deferred text;
BEGIN
    SELECT string_agg(name, ', '), string_agg(name, ', ') FILTER (WHERE is_deferred) INTO names, deferred FROM (
        SELECT format('%s.%I', connamespace::regnamespace, conname) AS name, bool_or(condeferred) AS is_deferred
        FROM pg_constraint JOIN pg_class c ON c.oid = conrelid
        WHERE connamespace <> 'geoadjust'::regnamespace AND relpersistence <> 't'
            AND has_schema_privilege(owner, connamespace, 'USAGE')
        GROUP BY connamespace, conname HAVING bool_and(relowner = owner AND condeferrable)
            AND bool_or(contype = 't' OR conrelid = (_table_of(attached)).oid)) own;
    IF names IS NOT NULL THEN
        PERFORM set_config('geoadjust.writing', 'logged', true);
        PERFORM _as_owner(attached, concat(
            'SET CONSTRAINTS ', names, ' IMMEDIATE;', 'SET CONSTRAINTS ' || deferred || ' DEFERRED'));
        PERFORM set_config('geoadjust.writing', '', true);
    END IF;
EXCEPTION
    WHEN transaction_rollback OR lock_not_available THEN RAISE;
    WHEN OTHERS THEN RAISE 'A deferred constraint has refused the moved geometry of table %: %.',
        _table_name(attached), rtrim(SQLERRM, '.') USING HINT = 'Nothing was changed.';
END $$;

-- Call it once the version is closed.
CREATE OR REPLACE FUNCTION _write_back(made_id integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    made CONSTANT version := (SELECT v FROM version v WHERE id = made_id);
    tables CONSTANT attachment[] := ARRAY(SELECT a FROM attachment a ORDER BY id);
BEGIN
    IF cardinality(tables) = 0 OR made.extent IS NULL THEN
        RETURN;
    ELSIF current_setting('transaction_isolation') <> 'read committed' THEN
        RAISE 'Attached tables are written only under READ COMMITTED. An older snapshot could miss an edit.';
    END IF;
    -- This waits for open edits, and keeps new ones out until the commit. Readers go on.
    PERFORM _lock_table(a, 'SHARE ROW EXCLUSIVE') FROM unnest(tables) a;
    PERFORM _require_synced(a, made, 'Nothing was changed. Take the change into the map with geoadjust.request_sync'
        || CASE WHEN made.kind = 'run' THEN ', and if the run is then out of date, call geoadjust.retry_run.'
            ELSE ', and try again.' END)
    FROM unnest(tables) a;
    PERFORM _write_table(a, made) FROM unnest(tables) a;
    PERFORM _fire_deferred_triggers(a) FROM unnest(tables) a;
    PERFORM _require_synced(a, made, 'A trigger of yours did that while the tables were written. Nothing was changed.')
    FROM unnest(tables) a;
END $$;

-- From the map to the attached tables, in the transaction that makes the version.

-- A row that was drawn on the map as it was must be neither overwritten nor left behind. So only a
-- run with an area lets rows elsewhere pass, and any version lets changes of attributes pass.
CREATE OR REPLACE FUNCTION _why_unsynced(attached attachment, run_id integer)
RETURNS text LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    near CONSTANT geometry := (
        SELECT ST_Expand(_swept(id, '{swept, swept_by_riders}'), 100)
        FROM run WHERE id = run_id AND area IS NOT NULL);
    first record;
BEGIN
    SELECT key, change, count(*) OVER () AS total INTO first FROM _changed_rows(attached) c
    WHERE change <> 'attributes' AND CASE WHEN near IS NULL OR change = 'key' THEN true ELSE
        (SELECT ST_Collect(_points(node_ids)) && near FROM feature WHERE id = c.feature_id) OR geom && CASE
            ST_SRID(geom) WHEN 0 THEN ST_SetSRID(near, 0) ELSE ST_Transform(near, ST_SRID(geom)) END END
    ORDER BY length(key), key LIMIT 1;
    RETURN CASE WHEN NOT FOUND THEN NULL
        WHEN EXISTS (SELECT FROM row_change WHERE attachment_id = attached.id AND cause = 'truncate')
        THEN format('table %s was truncated since the last sync, and differs in %s rows',
            _table_name(attached), first.total)
        ELSE format('in table %s, the row with %s %s since the last sync (%s such in all)', _table_name(attached),
            _row_name(attached, first.key), _change_in_words(first.change), first.total) END;
END $$;

CREATE OR REPLACE FUNCTION _require_synced(attached attachment, made version, hint text)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    cause CONSTANT text := _why_unsynced(attached, made.run_id);
BEGIN
    IF cause IS NOT NULL THEN
        RAISE 'Nothing was changed, because %.', cause USING HINT = hint;
    END IF;
END $$;

-- For the view runs: what in the tables would stop a draft from being published.
CREATE OR REPLACE FUNCTION _why_tables_are_stale(draft_id integer)
RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT min(_why_unsynced(a, draft_id)) FROM attachment a);
EXCEPTION WHEN raise_exception THEN
    RETURN SQLERRM;
END $$;

-- The layer's points that the version may have moved. They have no drawing to search by.
CREATE OR REPLACE FUNCTION _points_to_write(attached attachment, made version)
RETURNS SETOF bigint LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    own_id CONSTANT integer := (SELECT id FROM layer WHERE lower(name) = lower(attached.layer));
    few CONSTANT bigint := (SELECT next_node_id / 50 FROM map);
BEGIN
    IF (SELECT true FROM feature WHERE layer_id = own_id AND _is_point(geometry_type)
        ORDER BY survey_id LIMIT 1) IS NULL THEN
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
CREATE OR REPLACE FUNCTION _write_rows(attached attachment, keys text[], old_digests bigint[], geoms geometry[])
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    -- It gives the ranks of the rows that have come out otherwise, and with no digest those left out.
    statement CONSTANT text := format($sql$
        WITH written AS (
            UPDATE %1$s t SET %2$I = given.geom
            FROM (SELECT unnest($1::%4$s[]), unnest($2), unnest($3), generate_series(1, cardinality($1)))
                given(key, geom, digest, rank)
            WHERE t.%3$I = given.key AND %5$s = given.digest
            RETURNING given.rank, (t.%2$I = given.geom) IS true AS as_given,
                CASE WHEN t.%2$I = given.geom THEN NULL ELSE t.%2$I::geometry END AS geom)
        SELECT rank::text, geom, NULL::jsonb, %6$s FROM written WHERE NOT as_given
        UNION ALL SELECT rank::text, NULL, NULL, NULL
        FROM (SELECT generate_series(1, cardinality($1)) EXCEPT SELECT rank FROM written) missed(rank)
        WHERE (SELECT count(*) FROM written) < cardinality($1) $sql$,
        _table_name(attached), attached.geometry_column, attached.key_column,
        _key_type((_table_of(attached)).oid, attached.key_column),
        _digest_of('t.' || quote_ident(attached.geometry_column)), _digest_of('geom'));
    odd record;
    fault text;
BEGIN
    FOR odd IN
        SELECT given.key, given.geom AS wanted, o.geom, digest
        FROM _as_owner(attached, statement, keys, geoms, old_digests) o,
            LATERAL (SELECT keys[o.key::integer], geoms[o.key::integer]) given(key, geom)
    LOOP
        IF odd.digest IS NULL THEN
            fault := 'was not written. A trigger has skipped it, or it has changed unnoticed; '
                'to have all rows compared, attach the table again';
        ELSIF _is_alike(_in_map_crs(odd.geom), _in_map_crs(odd.wanted)) IS NOT true THEN
            fault := 'was given another geometry by a trigger';
        END IF;
        EXIT WHEN fault IS NOT NULL;
        UPDATE attached_row SET geometry_digest = odd.digest WHERE (attachment_id, key) = (attached.id, odd.key);
    END LOOP;
    IF fault IS NOT NULL THEN
        RAISE 'the row with % %', _row_name(attached, odd.key), fault;
    END IF;
EXCEPTION
    WHEN transaction_rollback OR lock_not_available THEN RAISE;
    WHEN OTHERS THEN RAISE 'Table % has refused the moved geometry: %.', _table_name(attached),
        rtrim(SQLERRM, '.') USING HINT = 'Nothing was changed.';
END $$;

CREATE OR REPLACE FUNCTION _write_table(attached attachment, made version)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET jit = off AS $$  -- a custom plan would copy the arrays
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
    FOR batch IN EXECUTE format($sql$
        WITH near AS (
            SELECT id, polygons AS drawn FROM _current_drawings WHERE polygons && ($2).extent
            UNION ALL SELECT id, lines FROM _current_drawings WHERE lines && ($2).extent
            UNION ALL SELECT point_id, (SELECT (_points(node_ids[:1]))[1] FROM feature WHERE id = point_id)
            FROM _points_to_write($1, $2) point_id
        ), moved AS (
            SELECT r.feature_id, geometry_digest AS old_digest, CASE
                WHEN ST_NPoints(drawn) IS DISTINCT FROM plain_size
                    OR _any_in_place(snapped_ids, shape_version_id) THEN (
                    SELECT _row_geometry(s, geometry_type, path_sizes, f.node_ids, arcs) FROM feature f, row_shape s
                    WHERE f.id = r.feature_id AND (s.feature_id, s.version_id) = (f.id, shape_version_id)
                        AND (f.version_id = ($2).id OR _any_changed(f.node_ids, ($2).id)))
                WHEN is_multi AND srid > 0 THEN drawn
                ELSE ST_SetSRID(CASE WHEN is_multi THEN drawn ELSE ST_GeometryN(drawn, 1) END, srid) END AS geom
            FROM near JOIN attached_row r ON r.feature_id = near.id AND attachment_id = ($1).id OFFSET 0
        ), noted AS (
            UPDATE attached_row r SET geometry_digest = digest
            FROM (SELECT *, %s AS digest FROM moved WHERE geom IS NOT NULL OFFSET 0) m
            WHERE r.feature_id = m.feature_id AND digest <> old_digest
            RETURNING r.feature_id, key, old_digest, geom
        )
        SELECT array_agg(key) AS keys, array_agg(old_digest) AS digests, array_agg(geom) AS geoms
        FROM noted GROUP BY feature_id / 20000 $sql$, _digest_of('geom')) USING attached, made
    LOOP
        PERFORM _write_rows(attached, batch.keys, batch.digests, batch.geoms);
        written := written + cardinality(batch.keys);
    END LOOP;
    PERFORM set_config('geoadjust.writing', '', true);
    UPDATE attachment SET written_version_id = made.id, rows_written = written
    WHERE id = attached.id AND written > 0;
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
    PERFORM _require_synced(a, made, 'Take that into the map with geoadjust.request_sync'
        || CASE WHEN made.kind = 'run' THEN ', and if the run is then out of date, call geoadjust.retry_run.'
            ELSE ', and try again.' END)
    FROM unnest(tables) a;
    PERFORM _write_table(a, made) FROM unnest(tables) a;
    PERFORM _fire_deferred_triggers(a) FROM unnest(tables) a;
    PERFORM _require_synced(a, made, 'A trigger of yours did that while the tables were written.')
    FROM unnest(tables) a;
END $$;

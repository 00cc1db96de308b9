-- From an attached table to the map. A trigger logs the keys of changed rows. A client reads those
-- rows with _stage_rows, makes the edit, and ends with _note_rows, all in one transaction.

CREATE OR REPLACE FUNCTION request_sync(reason text DEFAULT NULL, join_moved boolean DEFAULT false)
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM attachment) THEN
        RAISE 'No table is attached.' USING HINT = 'Attach one with geoadjust.attach_table.';
    END IF;
    RETURN _queue_edit('sync', jsonb_build_object('join_moved', join_moved IS true), reason);
END $$;

COMMENT ON FUNCTION request_sync IS
'Queue a sync of all attached tables. Returns the id in edits.';

-- It must never stand in the way of the office's own writing, whatever has become of the table.
CREATE OR REPLACE FUNCTION _note_row_change()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    attached attachment;
    keys text[] := '{NULL}';
    rule_id integer;
BEGIN
    SELECT * INTO attached FROM attachment WHERE id = TG_ARGV[0]::integer;
    IF NOT FOUND THEN
        RETURN NULL;
    ELSIF TG_OP <> 'TRUNCATE' AND EXISTS (
        SELECT FROM pg_attribute WHERE (attrelid, attname) = (TG_RELID, attached.key_column::name))
    THEN
        -- Unlike a cast, concat calls no function that a user could have written.
        EXECUTE format('SELECT ARRAY[concat(($1).%1$I), concat(($2).%1$I)]', attached.key_column)
        INTO keys USING CASE TG_OP WHEN 'INSERT' THEN NEW ELSE OLD END,
            CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END;
    END IF;
    INSERT INTO row_change (attachment_id, key, cause)
    SELECT DISTINCT attached.id, nullif(key, ''), CASE WHEN TG_OP = 'TRUNCATE' THEN 'truncate'
        WHEN current_setting('geoadjust.writing', true) <> '' THEN 'write_back' ELSE 'edit' END
    FROM unnest(keys) key;

    IF current_setting('geoadjust.sync_queued', true) IS DISTINCT FROM 'yes' THEN
        SELECT min(id) INTO rule_id FROM run_rule WHERE event = 'table_changed' AND enabled;
        IF rule_id IS NOT NULL THEN
            PERFORM set_config('geoadjust.sync_queued', 'yes', true), request_sync(format(
                'Rule %s: table %s has changed%s', rule_id, _table_name(attached),
                ' (' || nullif(current_setting('geoadjust.reason', true), '') || ')'));
        END IF;
    END IF;
    RETURN NULL;
END $$;

-- It changes with whatever gets past the log: a trigger that was off, a new column, a rewrite.
CREATE OR REPLACE FUNCTION _table_stamp(attached attachment)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT md5(string_agg(concat_ws(' ', relation, stamp, relfilenode), ' ' ORDER BY relation, name)
        || _source_fields((_table_of(attached)).oid)::text)
    FROM _triggers_of(attached.id) JOIN pg_class ON oid = relation
$$;

-- SQL for a geometry's digest, as text because a table's owner may not call our functions. It is the
-- hash that partitioning relies on.
CREATE OR REPLACE FUNCTION _digest_of(expression text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN 'hash_array_extended(ARRAY[' || expression || '::bytea], 0)';

-- The rows with these keys, or all.
CREATE OR REPLACE FUNCTION _table_rows(attached attachment, keys text[])
RETURNS TABLE (key text, geom geometry, attributes jsonb, digest bigint) LANGUAGE plpgsql
SET search_path FROM CURRENT SET extra_float_digits = 3 SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    source CONSTANT oid := (_table_of(attached)).oid;
BEGIN
    PERFORM _require_table(attached);
    RETURN QUERY SELECT * FROM _as_owner(attached, format(
        'SELECT CASE WHEN %1$I IS NOT NULL THEN concat(%1$I) END, %2$I::geometry, %3$s, %6$s FROM %4$s %5$s',
        attached.key_column, attached.geometry_column, _source_attributes(source), _table_name(attached),
        CASE WHEN keys IS NOT NULL THEN format(
            'WHERE %I = ANY ($1::%s[])', attached.key_column, _key_type(source, attached.key_column)) END,
        _digest_of(quote_ident(attached.geometry_column))
    ), coalesce(keys, '{}'));
EXCEPTION WHEN insufficient_privilege THEN
    RAISE 'Table % cannot be read by its owner: %.', _table_name(attached), SQLERRM;
END $$;

-- How the table differs from what was last read or written. `change` is insert, delete, geometry,
-- attributes, or key for one that is NULL or comes twice.
CREATE OR REPLACE FUNCTION _changed_rows(attached attachment, compare_all boolean DEFAULT false)
RETURNS TABLE (
    key text, feature_id bigint, change text, geom geometry, attributes jsonb,
    geometry_digest bigint, attributes_digest uuid, attributes_differ boolean)
LANGUAGE plpgsql SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan SET jit = off AS $$
#variable_conflict use_column
DECLARE
    keys text[] := ARRAY(SELECT DISTINCT key FROM row_change WHERE attachment_id = attached.id LIMIT 100001);
BEGIN
    PERFORM _require_table(attached);
    IF compare_all OR attached.stamp IS DISTINCT FROM _table_stamp(attached)
        OR array_position(keys, NULL) IS NOT NULL OR cardinality(keys) > 100000
    THEN
        keys := NULL;
    ELSIF keys = '{}' THEN
        RETURN;
    END IF;
    RETURN QUERY
    SELECT * FROM (
        SELECT key, was.feature_id, CASE
                WHEN key IS NULL OR count(*) OVER (PARTITION BY key) > 1 THEN 'key'
                WHEN was.feature_id IS NULL THEN 'insert'
                WHEN now.attributes IS NULL THEN 'delete'
                WHEN now.digest IS DISTINCT FROM was.geometry_digest THEN 'geometry'
                WHEN now.attributes_digest <> was.attributes_digest THEN 'attributes' END AS change,
            now.geom, now.attributes, now.digest, now.attributes_digest,
            now.attributes_digest IS DISTINCT FROM was.attributes_digest
        FROM (SELECT *, md5(attributes::text)::uuid AS attributes_digest FROM _table_rows(attached, keys)) now
        FULL JOIN (
            SELECT * FROM attached_row WHERE attachment_id = attached.id AND (keys IS NULL OR key = ANY (keys))
        ) was USING (key)
    ) compared WHERE change IS NOT NULL;
END $$;

-- Copy the changed rows of these attachments, or of all, into staged_row. Call it after _begin_edit.
CREATE OR REPLACE FUNCTION _stage_rows(attachment_ids integer[])
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    chosen CONSTANT attachment[] := ARRAY(
        SELECT a FROM attachment a WHERE coalesce(id = ANY (attachment_ids), synced_at IS NOT NULL) ORDER BY id);
    attached attachment;
    missing bigint;
BEGIN
    PERFORM _require_editor(), _require_staging();
    CREATE TEMP TABLE staged_table ON COMMIT DROP AS
    SELECT id, stamp, '{}'::bigint[] AS change_ids FROM attachment WITH NO DATA;
    CREATE TEMP TABLE staged_row ON COMMIT DROP AS
    SELECT 0 AS attachment_id, * FROM _changed_rows(NULL) WITH NO DATA;
    GRANT SELECT ON staged_table, staged_row TO PUBLIC;
    -- A change and its entry in the log commit together. So if no entry has come meanwhile, no
    -- transaction was read in part. Only if they keep coming must the writers wait.
    FOR attempt IN 1 .. 4 LOOP
        DELETE FROM staged_table WHERE true;
        DELETE FROM staged_row WHERE true;
        FOREACH attached IN ARRAY chosen LOOP
            PERFORM _lock_table(attached, CASE attempt WHEN 4 THEN 'SHARE' ELSE 'ACCESS SHARE' END);
        END LOOP;
        INSERT INTO staged_table
        SELECT a.id, _table_stamp(a), ARRAY(SELECT id FROM row_change WHERE attachment_id = a.id ORDER BY id)
        FROM unnest(chosen) a;
        INSERT INTO staged_row SELECT a.id, changed.* FROM unnest(chosen) a, _changed_rows(a) changed;
        EXIT WHEN NOT EXISTS (SELECT FROM staged_table t WHERE cardinality(change_ids)
            <> (SELECT count(*) FROM row_change WHERE attachment_id = t.id));
    END LOOP;

    FOREACH attached IN ARRAY chosen LOOP
        missing := count(*) FROM staged_row WHERE attachment_id = attached.id AND change = 'delete';
        IF missing > 0 AND attached.stamp IS NOT NULL
            AND EXISTS (SELECT FROM row_change WHERE attachment_id = attached.id AND cause = 'truncate')
        THEN
            RAISE 'Table % was truncated, and lacks % of its rows.', _table_name(attached), missing
                USING HINT = 'Load them again. To take the table as it is, attach it again.';
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION _is_syncing_known_tables()
RETURNS boolean LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF to_regclass('pg_temp.staged_table') IS NULL THEN
        RETURN false;
    END IF;
    PERFORM _require_temporary('{staged_table}');
    RETURN (SELECT bool_and(a.stamp IS NOT NULL) FROM staged_table JOIN attachment a USING (id));
END $$;

CREATE OR REPLACE FUNCTION _lock_table(attached attachment, mode text)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _as_owner(attached, format('LOCK %s IN %s MODE', _table_name(attached), mode));
EXCEPTION WHEN undefined_table OR invalid_schema_name THEN  -- while we waited
    PERFORM _require_table(attached);
    RAISE;
END $$;

-- Record that the staged rows are in the map. The arrays give the feature of each new row, and the
-- geometry of each row that was put on nodes that a run had moved.
CREATE OR REPLACE FUNCTION _note_rows(
    attachment_ids integer[], keys text[], feature_ids bigint[], joined_wkbs bytea[]
) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    made integer;
    fault text;
BEGIN
    PERFORM _require_staging(), _require_temporary('{staged_table, staged_row}');
    SELECT v.id INTO made FROM staged_progress p JOIN version v ON v.id = p.version_id WHERE kind = 'sync';
    IF made IS NULL AND EXISTS (SELECT FROM staged_row) THEN
        RAISE 'Changed rows must come into the map with a version.';
    END IF;
    ANALYZE staged_row (attachment_id, key, feature_id, change);
    UPDATE staged_row s SET feature_id = given.feature_id
    FROM unnest(attachment_ids, keys, feature_ids) given(attachment_id, key, feature_id)
    WHERE (s.attachment_id, s.key, s.change) = (given.attachment_id, given.key, 'insert');

    SELECT format('Table %s: the row with %s %s.', _table_name(a), _row_name(a, key), flaw)
    INTO fault FROM staged_row s JOIN attachment a ON a.id = attachment_id, LATERAL (SELECT CASE
        WHEN (SELECT node_ids = '{}' FROM feature WHERE id = s.feature_id) THEN 'is smaller than a millimetre'
        WHEN CASE WHEN _is_curved(geom) THEN _has_endless_arc(_in_map_crs(geom)) END
            THEN 'has an arc whose points lie in a line, with the middle one beyond an end' END) found(flaw)
    WHERE NOT ST_IsEmpty(geom) AND flaw IS NOT NULL LIMIT 1;
    IF FOUND THEN
        RAISE '%', fault;
    END IF;

    DELETE FROM attached_row
    WHERE feature_id = ANY (ARRAY(SELECT feature_id FROM staged_row WHERE change <> 'attributes'));
    UPDATE attached_row r SET attributes_digest = s.attributes_digest
    FROM staged_row s WHERE s.feature_id = r.feature_id AND change = 'attributes';
    WITH drawn AS (
        SELECT s.*, shape.* FROM staged_row s
        LEFT JOIN unnest(attachment_ids, keys, joined_wkbs) given(attachment_id, key, wkb)
            USING (attachment_id, key),
            _row_on_nodes(s.feature_id, s.geom, ST_GeomFromWKB(given.wkb, _srid())) shape
        WHERE s.change IN ('insert', 'geometry')
    ), kept AS (
        INSERT INTO row_shape (feature_id, version_id, node_ids, ewkb)
        SELECT feature_id, made, node_ids, ST_AsEWKB(geom) FROM drawn
    )
    INSERT INTO attached_row (feature_id, attachment_id, key, geometry_digest, attributes_digest,
        shape_version_id, srid, is_multi, plain_size, snapped_ids)
    SELECT feature_id, attachment_id, key, geometry_digest, attributes_digest,
        made, ST_SRID(geom), ST_IsCollection(geom), plain_size, snapped_ids
    FROM drawn;
    DELETE FROM row_change WHERE id IN (SELECT unnest(change_ids) FROM staged_table);
    UPDATE attachment a SET stamp = t.stamp, synced_at = clock_timestamp(),
        fields = _source_fields((_table_of(a)).oid)
    FROM staged_table t WHERE t.id = a.id;
    IF (SELECT count(*) FROM staged_row) > 1000 THEN
        ANALYZE attached_row;
    END IF;
    IF EXISTS (SELECT FROM unnest(joined_wkbs) wkb WHERE wkb IS NOT NULL) THEN
        PERFORM _write_back(made);
    END IF;
END $$;

-- An attached layer changes only through its table. Call it before the edit is written.
CREATE OR REPLACE FUNCTION _refuse_edits_of_attached_layers()
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    attached attachment;
BEGIN
    SELECT a.* INTO attached FROM attachment a JOIN layer l ON lower(l.name) = lower(a.layer)
    WHERE synced_at IS NOT NULL AND (EXISTS (SELECT FROM staged_feature WHERE layer_id = l.id)
        OR EXISTS (SELECT FROM feature WHERE id = ANY (_staged_removals('feature')) AND layer_id = l.id));
    IF FOUND THEN
        RAISE 'Layer % is the attached table %.', attached.layer, _table_name(attached)
            USING HINT = 'Change the table, and take the change with geoadjust.request_sync.';
    END IF;
END $$;

-- For verify. It reads each table whole, and trusts neither the log nor the write-back.
CREATE OR REPLACE FUNCTION _table_violations()
RETURNS TABLE (detail text, place geometry) LANGUAGE plpgsql SECURITY DEFINER
SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    attached attachment;
BEGIN
    FOR attached IN SELECT * FROM attachment ORDER BY id LOOP
        detail := _table_fault(attached);
        IF detail IS NOT NULL THEN
            RETURN NEXT;
            CONTINUE;
        END IF;
        RETURN QUERY
        SELECT format('in table %s, the row with %s %s', _table_name(attached), _row_name(attached, key), fault),
            (_points(node_ids[:1]))[1]
        FROM (
            SELECT key, feature_id, _change_in_words(change) || ' since the last sync' AS fault
            FROM _changed_rows(attached, compare_all => true)
            -- The table's own triggers may have answered a write-back.
            WHERE change <> 'attributes' OR (key IN (
                SELECT key FROM row_change WHERE attachment_id = attached.id
                GROUP BY key HAVING bool_and(cause = 'write_back'))) IS NOT true
            UNION ALL
            SELECT key, feature_id, 'does not lie where the map has it'
            FROM _table_rows(attached, NULL) t JOIN attached_row r USING (key)
            WHERE attachment_id = attached.id AND digest = geometry_digest
                AND _lies_on_its_feature(t.geom, r) IS NOT true
        ) faults LEFT JOIN feature ON id = feature_id;
        RETURN QUERY
        SELECT format('feature %s has no row in table %s', f.id, _table_name(attached)), (_points(node_ids[:1]))[1]
        FROM feature f JOIN layer l ON l.id = layer_id
        WHERE lower(l.name) = lower(attached.layer) AND attached.synced_at IS NOT NULL
            AND NOT EXISTS (SELECT FROM attached_row WHERE feature_id = f.id);
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION _change_in_words(change text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE change WHEN 'insert' THEN 'was inserted' WHEN 'delete' THEN 'was deleted'
    WHEN 'geometry' THEN 'was redrawn' WHEN 'attributes' THEN 'has got other attributes'
    ELSE 'has got a key that is not its own' END;

-- Attaching and detaching a table.

CREATE OR REPLACE FUNCTION _key_column(source regclass, given text)
RETURNS text LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    chosen CONSTANT text := coalesce(given, (
        SELECT attname FROM pg_index JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[0])
        WHERE indrelid = source AND indisprimary AND indnkeyatts = 1));
BEGIN
    IF chosen IS NULL THEN
        RAISE 'Table % has no primary key of one column.', source
            USING HINT = 'Name a column with unique values as the key: --key, or the argument key.';
    ELSIF _column_type(source, chosen) IS NULL THEN
        RAISE 'Table % has no column %.', source, chosen;
    ELSIF _key_type(source, chosen) IS NULL THEN
        RAISE 'In table %, the key % has the type %. It must be an integer, a numeric, text or a UUID.',
            source, chosen, _column_type(source, chosen);
    END IF;
    RETURN chosen;
END $$;

CREATE OR REPLACE FUNCTION _geometry_column(source regclass, given text)
RETURNS text LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    names CONSTANT text[] := ARRAY(
        SELECT attname FROM pg_attribute WHERE attrelid = source AND atttypid = 'geometry'::regtype
            AND attgenerated = '' AND attname = coalesce(given, attname) ORDER BY attnum);
BEGIN
    IF cardinality(names) = 0 THEN
        RAISE 'Table % has no column% of the type geometry that can be written.',
            source, coalesce(' ' || given, '');
    ELSIF cardinality(names) > 1 THEN
        RAISE 'Table % has several geometry columns: %.', source, array_to_string(names, ', ')
            USING HINT = 'Attach them one by one, each as a layer of its own: '
                '--geometry, or the argument geometry_column.';
    END IF;
    RETURN names[1];
END $$;

CREATE OR REPLACE FUNCTION _require_attachable(source regclass)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    named CONSTANT pg_class := (SELECT c FROM pg_class c WHERE oid = source);
BEGIN
    IF named.oid IS NULL OR named.relkind NOT IN ('r', 'p') OR named.relpersistence = 't'
        OR named.relnamespace::regnamespace::text IN ('geoadjust', 'geoadjust_queue')
    THEN
        RAISE '% is no lasting table of yours, so it cannot be attached.', source
            USING HINT = 'geoadjust.request_import takes a copy of a view or of any other table.';
    ELSIF NOT pg_has_role(_caller(), named.relowner, 'USAGE') THEN
        RAISE 'Only the owner of table % may attach it. That is %.', source, named.relowner::regrole;
    ELSIF named.relispartition THEN
        RAISE 'Table % is a partition. Attach %.', source, pg_partition_root(source);
    ELSIF named.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = source) THEN
        RAISE 'Other tables inherit from %, and their changes would go unnoticed. Attach those.', source;
    END IF;
END $$;

-- Record the table, or renew its record, and open geoadjust_owners until the transaction ends.
CREATE OR REPLACE FUNCTION _register_table(
    source regclass, given_key text, given_geometry text, given_layer text, given_options jsonb
) RETURNS attachment LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    named CONSTANT pg_class := (SELECT c FROM pg_class c WHERE oid = source);
    made attachment;
    rival attachment;
    drawn_in text;
BEGIN
    PERFORM _require_attachable(source);
    PERFORM FROM map FOR UPDATE;
    SELECT * INTO made FROM attachment a
    WHERE ((_table_of(a)).oid = source AND NOT EXISTS (SELECT FROM _triggers_of(a.id))
            OR EXISTS (SELECT FROM _triggers_of(a.id) WHERE relation = source))
        AND (geometry_column = coalesce(given_geometry, geometry_column)
            OR _column_type(source, geometry_column) IS NULL)
    ORDER BY geometry_column = given_geometry DESC, id LIMIT 1;
    IF lower(given_layer) <> lower(made.layer) OR given_key <> made.key_column
        AND _key_type(source, made.key_column) IS NOT NULL
    THEN
        RAISE 'Table % is attached already, as layer % with the key %. Detach it first.',
            source, made.layer, made.key_column;
    END IF;
    drawn_in := _geometry_column(source, coalesce(given_geometry,
        CASE WHEN _column_type(source, made.geometry_column) IS NOT NULL THEN made.geometry_column END));
    made.key_column := _key_column(source, coalesce(given_key,
        CASE WHEN _key_type(source, made.key_column) IS NOT NULL THEN made.key_column END));
    made.layer := coalesce(made.layer, given_layer, named.relname);
    SELECT * INTO rival FROM attachment WHERE lower(layer) = lower(made.layer) AND id IS DISTINCT FROM made.id;
    IF FOUND THEN
        RAISE 'Layer % belongs to the attached table %.', rival.layer, _table_name(rival)
            USING HINT = 'Name another layer: --layer, or the argument layer.';
    END IF;

    -- Other options give the same attributes another meaning.
    UPDATE attached_row SET attributes_digest = md5('')::uuid
    WHERE attachment_id = made.id AND made.options || jsonb_strip_nulls(given_options) <> made.options;
    SET CONSTRAINTS geoadjust.close_owners DEFERRED;
    DELETE FROM attachment WHERE id = made.id;
    INSERT INTO attachment (id, schema_name, table_name, key_column, geometry_column, geometry_type,
        fields, layer, options, synced_at)
    SELECT coalesce(made.id, nextval(pg_get_serial_sequence('attachment', 'id'))), nspname,
        named.relname, made.key_column, drawn_in, _column_type(source, drawn_in), _source_fields(source),
        made.layer, coalesce(made.options, '{}') || jsonb_strip_nulls(given_options), made.synced_at
    FROM pg_namespace WHERE oid = named.relnamespace RETURNING * INTO made;
    EXECUTE format('DROP FUNCTION IF EXISTS geoadjust_owners.table_%s', made.id);
    EXECUTE format('GRANT USAGE, CREATE ON SCHEMA geoadjust_owners TO %I, %s', _caller(), named.relowner::regrole);
    RETURN made;
END $$;

CREATE OR REPLACE FUNCTION _close_owners()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    role_name regrole;
BEGIN
    FOR role_name IN
        SELECT DISTINCT grantee FROM pg_namespace, aclexplode(nspacl)
        WHERE nspname = 'geoadjust_owners' AND grantee NOT IN (0, nspowner)
    LOOP
        EXECUTE format('REVOKE ALL ON SCHEMA geoadjust_owners FROM %s', role_name);
    END LOOP;
    RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS close_owners ON attachment;
CREATE CONSTRAINT TRIGGER close_owners AFTER INSERT ON attachment INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION _close_owners();

-- With the caller's rights, because only a table's owner can give it a trigger.
CREATE OR REPLACE FUNCTION _attach_table(
    source regclass, key text, geometry_column text, layer text, options jsonb
) RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    made CONSTANT attachment := _register_table(source, key, geometry_column, layer, options);
    runner CONSTANT text := format('geoadjust_owners.table_%s', made.id);
    -- The table's own triggers expect the path of an ordinary session.
    path CONSTANT text := concat_ws(', ',
        (SELECT nullif(reset_val, '') FROM pg_settings WHERE name = 'search_path'),
        quote_ident(made.schema_name),
        (SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'postgis'), 'pg_temp');
BEGIN
    EXECUTE format($sql$
        CREATE FUNCTION %1$s(statement text, keys text[], geoms geometry[], digests bigint[])
        RETURNS TABLE (key text, geom geometry, attributes jsonb, digest bigint)
        LANGUAGE plpgsql SECURITY DEFINER SET search_path = %2$s SET row_security = off AS $body$
        BEGIN
            IF keys IS NULL THEN
                EXECUTE statement;
            ELSE
                RETURN QUERY EXECUTE statement USING keys, geoms, digests;
            END IF;
        END $body$;
        REVOKE ALL ON FUNCTION %1$s FROM PUBLIC;
        ALTER FUNCTION %1$s OWNER TO %3$s;
        GRANT EXECUTE ON FUNCTION %1$s TO %4$s;
        CREATE OR REPLACE TRIGGER geoadjust_rows_%6$s AFTER INSERT OR UPDATE OR DELETE ON %5$s
        FOR EACH ROW WHEN (current_setting('geoadjust.writing', true) IS DISTINCT FROM '%6$s')
        EXECUTE FUNCTION _note_row_change(%6$s);
        CREATE OR REPLACE TRIGGER geoadjust_truncate_%6$s AFTER TRUNCATE ON %5$s
        EXECUTE FUNCTION _note_row_change(%6$s);
        ALTER TABLE %5$s ENABLE ALWAYS TRIGGER geoadjust_rows_%6$s,
            ENABLE ALWAYS TRIGGER geoadjust_truncate_%6$s $sql$,
        runner, path, (_table_of(made)).relowner::regrole,
        (SELECT nspowner::regrole FROM pg_namespace WHERE nspname = 'geoadjust'), source, made.id);
    RETURN made.id;
END $$;

CREATE OR REPLACE FUNCTION attach_table(
    source regclass, key text DEFAULT NULL, riding boolean DEFAULT NULL, layer text DEFAULT NULL,
    parcels boolean DEFAULT NULL, fields jsonb DEFAULT NULL, district text DEFAULT NULL,
    geometry_column text DEFAULT NULL, join_moved boolean DEFAULT false, reason text DEFAULT NULL
) RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF jsonb_typeof(fields) <> 'object' OR fields @? '$.* ? (@.type() != "string")' THEN
        RAISE 'fields must be a JSON object of names, such as {"number": "gnr"}.';
    END IF;
    RETURN _queue_edit('sync', jsonb_build_object(
        'source', source::text, 'join_moved', join_moved IS true,
        'attachment_id', _attach_table(source, key, geometry_column, layer, jsonb_build_object(
            'riding', riding, 'parcels', parcels, 'fields', fields, 'district', district))
    ), reason);
END $$;

COMMENT ON FUNCTION attach_table IS
'Attach a table of yours, and queue its first sync. Returns the id in edits.';

CREATE OR REPLACE FUNCTION _drop_triggers_script(attachment_id integer)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT coalesce(string_agg(format('DROP TRIGGER %I ON %s;', name, relation::regclass), ''), '')
    FROM _triggers_of(attachment_id) WHERE NOT is_on_partition
$$;

-- The features stay in the map. Only the table's owner can have dropped the triggers.
CREATE OR REPLACE FUNCTION _forget_table(forgotten_id integer)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM FROM map FOR UPDATE;
    IF _drop_triggers_script(forgotten_id) <> '' THEN
        RAISE 'A table is detached with geoadjust.detach_table.';
    END IF;
    EXECUTE format('DROP FUNCTION IF EXISTS geoadjust_owners.%I', 'table_' || forgotten_id);
    WITH gone AS (DELETE FROM attached_row WHERE attachment_id = forgotten_id RETURNING feature_id)
    DELETE FROM row_shape WHERE feature_id IN (TABLE gone);
    DELETE FROM row_change WHERE attachment_id = forgotten_id;
    DELETE FROM attachment WHERE id = forgotten_id;
END $$;

-- By name, because the table may be gone.
CREATE OR REPLACE FUNCTION detach_table(source text)
RETURNS text[] LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    parts text[];
    chosen integer[];
    tables text[];
    layers text[];
    forgotten_id integer;
    owner regrole;
BEGIN
    PERFORM _hold_map();
    BEGIN
        parts := parse_ident(source);
    EXCEPTION WHEN invalid_parameter_value THEN
        parts := ARRAY[source];
    END;
    SELECT array_agg(id), array_agg(DISTINCT _table_name(a)), array_agg(layer ORDER BY id)
    INTO chosen, tables, layers FROM attachment a
    WHERE parts IN (ARRAY[table_name], ARRAY[schema_name, table_name]) OR EXISTS (
        SELECT FROM _triggers_of(a.id) JOIN pg_class c ON c.oid = relation
        JOIN pg_namespace n ON n.oid = relnamespace
        WHERE parts IN (ARRAY[relname::text], ARRAY[nspname::text, relname::text]) AND NOT is_on_partition);
    IF chosen IS NULL THEN
        RAISE 'No table % is attached.', source USING HINT = 'The view geoadjust.attached_tables lists them.';
    ELSIF cardinality(tables) > 1 THEN
        RAISE 'Several attached tables have that name: %. Name one with its schema.',
            array_to_string(tables, ', ');
    END IF;
    FOREACH forgotten_id IN ARRAY chosen LOOP
        SELECT relowner INTO owner FROM _triggers_of(forgotten_id) JOIN pg_class ON oid = relation
        WHERE NOT pg_has_role(relowner, 'USAGE');
        IF FOUND THEN
            RAISE 'Only the owner of table % may detach it. That is %.', tables[1], owner;
        END IF;
        EXECUTE _drop_triggers_script(forgotten_id);
        PERFORM _forget_table(forgotten_id);
    END LOOP;
    RETURN layers;
END $$;

COMMENT ON FUNCTION detach_table IS
'Take our triggers off a table, and write to it no more. Returns its layers, which stay in the map.';

-- A table that a worker could not take is left as it was.
CREATE OR REPLACE FUNCTION _detach_if_never_synced(failed_id integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    attached attachment;
BEGIN
    SELECT * INTO attached FROM attachment a
    WHERE id = failed_id AND synced_at IS NULL AND _table_fault(a) IS NULL;
    IF FOUND THEN
        PERFORM FROM map FOR UPDATE;
        PERFORM _as_owner(attached, _drop_triggers_script(failed_id));
        PERFORM _forget_table(failed_id);
    END IF;
END $$;

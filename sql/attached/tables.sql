-- Finding an attached table, and reaching it with its owner's rights.
--
-- Each attachment has a SECURITY DEFINER function in geoadjust_owners that belongs to the table's
-- owner. All reading and writing goes through it, so the table's triggers run as that owner. The
-- schema is closed to all roles, so none can call the function, and not even its owner can alter it.

CREATE OR REPLACE FUNCTION _table_name(attached attachment) RETURNS text LANGUAGE sql IMMUTABLE
RETURN format('%I.%I', attached.schema_name, attached.table_name);

CREATE OR REPLACE FUNCTION _row_name(attached attachment, key text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN format('%s = %s', attached.key_column, coalesce(key, 'NULL'));

CREATE OR REPLACE FUNCTION _triggers_of(attachment_id integer)
RETURNS TABLE (relation oid, name name, fires_always boolean, stamp text, is_on_partition boolean)
LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT tgrelid, tgname, tgenabled = 'A', xmin::text, tgparentid <> 0 FROM pg_trigger
    WHERE tgname IN (format('geoadjust_rows_%s', attachment_id), format('geoadjust_truncate_%s', attachment_id))
        AND tgfoid = to_regproc('_note_row_change')
$$;

-- The table that has the attachment's name. to_regclass would need a right on its schema.
CREATE OR REPLACE FUNCTION _table_of(attached attachment)
RETURNS pg_class LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT c.* FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE (nspname, relname) = (attached.schema_name::name, attached.table_name::name)
$$;

CREATE OR REPLACE FUNCTION _column_type(relation oid, name text)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT format_type(atttypid, atttypmod) FROM pg_attribute
    WHERE (attrelid, attname) = (relation, name::name) AND attnum > 0 AND NOT attisdropped
$$;

-- The type that a key's text is cast to; NULL if the column cannot be a key.
CREATE OR REPLACE FUNCTION _key_type(relation oid, name text)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT 'pg_catalog.' || quote_ident(base.typname)
    FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    JOIN pg_type base ON base.oid = coalesce(nullif(t.typbasetype, 0), t.oid)
    WHERE (attrelid, attname) = (relation, name::name) AND attnum > 0 AND NOT attisdropped
        AND base.oid = ANY ('{int2, int4, int8, numeric, text, varchar, bpchar, uuid}'::regtype[])
$$;

-- What keeps us from using the table, and what to do about it; NULL if nothing does.
CREATE OR REPLACE FUNCTION _table_fault(attached attachment)
RETURNS text LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    named CONSTANT pg_class := _table_of(attached);
    marked CONSTANT oid[] := ARRAY(
        SELECT relation FROM _triggers_of(attached.id) WHERE NOT is_on_partition);
    again CONSTANT text := 'Attach it again, or detach it.';
BEGIN
    RETURN 'Table ' || _table_name(attached) || ' ' || CASE
        WHEN marked[1] IS NULL AND named.oid IS NULL
            THEN 'was dropped. Restore it and attach it again, or detach it.'
        WHEN marked[1] IS NULL THEN 'was replaced, or has lost our triggers. ' || again
        WHEN NOT coalesce(named.oid = ANY (marked), false) THEN format(
            'was renamed to %s. Give it its name back, or attach it again under the new one.',
            marked[1]::regclass)
        WHEN cardinality(marked) < 2 OR EXISTS (SELECT FROM _triggers_of(attached.id) WHERE NOT fires_always)
            THEN 'has had our triggers switched off or changed. ' || again
        WHEN _key_type(named.oid, attached.key_column) IS NULL
            THEN format('was altered: it has lost its key, the column %s. %s', attached.key_column, again)
        WHEN _column_type(named.oid, attached.geometry_column) IS DISTINCT FROM attached.geometry_type
            THEN format('was altered: it no longer has a column %s of the type %s. %s',
                attached.geometry_column, attached.geometry_type, again)
        WHEN NOT EXISTS (
            SELECT FROM pg_proc
            WHERE (pronamespace, proname)
                = ('geoadjust_owners'::regnamespace, format('table_%s', attached.id)::name)
            HAVING count(*) = 1 AND bool_and(prosecdef AND proowner = named.relowner AND proallargtypes
                = '{text, text[], geometry[], bigint[], text, geometry, jsonb, bigint}'::regtype[]::oid[])
        ) THEN 'has another owner now, who must attach it again.'
        ELSE (
            SELECT format('was altered: its column %s is gone, or has another type. %s', was ->> 0, again)
            FROM jsonb_array_elements(attached.fields) was
            WHERE was NOT IN (SELECT jsonb_array_elements(_source_fields(named.oid))) LIMIT 1) END;
END $$;

CREATE OR REPLACE FUNCTION _require_table(attached attachment)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    fault CONSTANT text := _table_fault(attached);
BEGIN
    IF fault IS NOT NULL THEN
        RAISE '%', fault;
    END IF;
END $$;

-- Run a statement as the table's owner. With keys, it has the three arrays as parameters and gives rows.
CREATE OR REPLACE FUNCTION _as_owner(
    attached attachment, statement text,
    keys text[] DEFAULT NULL, geoms geometry[] DEFAULT NULL, digests bigint[] DEFAULT NULL
) RETURNS TABLE (key text, geom geometry, attributes jsonb, digest bigint)
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require_table(attached);
    RETURN QUERY EXECUTE format('SELECT * FROM geoadjust_owners.table_%s($1, $2, $3, $4)', attached.id)
    USING statement, keys, geoms, digests;
END $$;

CREATE OR REPLACE VIEW attached_tables AS
SELECT a.id, _table_name(a) AS name, key_column AS key, geometry_column, a.layer,
    coalesce(l.role = 'riding', options -> 'riding' = 'true', false) AS riding,
    (SELECT count(*) FROM attached_row WHERE attachment_id = a.id) AS rows,
    (SELECT count(DISTINCT key) FROM row_change WHERE attachment_id = a.id AND cause = 'edit') AS rows_edited,
    synced_at, written_version_id, rows_written, attached_by, attached_at,
    _table_fault(a) AS fault
FROM attachment a LEFT JOIN layer l ON lower(l.name) = lower(a.layer);

COMMENT ON VIEW attached_tables IS 'Your tables that follow the map, and what waits for the next sync.';

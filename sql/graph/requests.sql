-- Imports and removals from SQL. The rows are copied with the caller's rights; a worker nodes them.

CREATE OR REPLACE FUNCTION _source_columns(source regclass)
RETURNS TABLE (name text, type text) LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT a.attname, coalesce('{
        "geometry": "geometry", "bool": "boolean", "int2": "int16", "int4": "int32", "int8": "int64",
        "float4": "float32", "float8": "float64", "numeric": "float64", "date": "date",
        "time": "time", "timestamp": "datetime", "timestamptz": "datetime", "json": "json",
        "jsonb": "json", "bytea": "binary", "_int4": "int32[]", "_int8": "int64[]",
        "_float8": "float64[]", "_text": "text[]", "_varchar": "text[]"
    }'::jsonb ->> t.typname, 'text')
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    WHERE a.attrelid = source AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum
$$;

CREATE OR REPLACE FUNCTION _source_fields(source regclass) RETURNS jsonb LANGUAGE sql STABLE
RETURN (
    SELECT coalesce(jsonb_agg(jsonb_build_array(name, type)), '[]')
    FROM _source_columns(source) WHERE type <> 'geometry');

-- An expression for a row's attributes, in the form that formats/vector/attributes.py gives those
-- of a file.
CREATE OR REPLACE FUNCTION _source_attributes(source regclass) RETURNS text LANGUAGE sql STABLE
RETURN (
    SELECT format('(SELECT to_jsonb(fields.*) FROM (SELECT %s) fields)', string_agg(format(
        CASE WHEN type IN ('text', 'json') THEN '%1$I::text AS %1$I'
            WHEN type = 'binary' THEN 'encode(%1$I, ''base64'') AS %1$I' ELSE '%I' END, name), ', '))
    FROM _source_columns(source) WHERE type <> 'geometry');

CREATE OR REPLACE FUNCTION _source_rows(source regclass)
RETURNS TABLE (srid integer, wkb bytea, attributes jsonb) LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET extra_float_digits = 3 SET timezone = 'UTC' AS $$
DECLARE
    geometries text[] := ARRAY(SELECT name FROM _source_columns(source) WHERE type = 'geometry');
BEGIN
    IF geometries = '{geom, curve}' THEN  -- as in our own views
        geometries := '{geom}';
    ELSIF cardinality(geometries) <> 1 THEN
        RAISE 'An import needs one geometry column, and the source has %.', cardinality(geometries)
            USING HINT = 'Import a view or query that selects one.';
    END IF;
    RETURN QUERY EXECUTE format('SELECT ST_SRID(%1$I), ST_AsBinary(%1$I), %2$s FROM %3$s',
        geometries[1], _source_attributes(source), source);
END $$;

CREATE OR REPLACE FUNCTION _queue_edit(
    kind text, arguments jsonb, reason text,
    srids integer[] DEFAULT NULL, wkbs bytea[] DEFAULT NULL, attributes jsonb[] DEFAULT NULL
) RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    queued integer;
BEGIN
    INSERT INTO edit_request (kind, arguments, reason) VALUES (kind, arguments, reason)
    RETURNING id INTO queued;
    INSERT INTO edit_row (request_id, srid, wkb, attributes, rank)
    SELECT queued, * FROM unnest(srids, wkbs, attributes) WITH ORDINALITY;
    -- The shared lock makes the workers take edits one by one, in order.
    PERFORM procrastinate_defer_jobs_v1(ARRAY[ROW(
        'edits', 'edit', 0, 'edits', NULL, jsonb_build_object('id', queued), NULL
    )::procrastinate_job_to_defer_v1]);
    PERFORM _warn_if_no_worker();
    RETURN queued;
END $$;

CREATE OR REPLACE FUNCTION _queue_rows(kind text, source regclass, arguments jsonb, reason text)
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    copied record;
BEGIN
    SELECT array_agg(srid) AS srids, array_agg(wkb) AS wkbs, array_agg(attributes) AS attributes,
        count(wkb) AS geometries
    INTO copied FROM _source_rows(source);
    IF copied.geometries = 0 THEN
        RAISE 'Table % has no geometries.', source;
    END IF;
    RETURN _queue_edit(kind, arguments || jsonb_build_object(
        'source', source::text, 'fields', _source_fields(source),
        'layer', coalesce(arguments ->> 'layer', (SELECT relname FROM pg_class WHERE oid = source))
    ), reason, copied.srids, copied.wkbs, copied.attributes);
END $$;

CREATE OR REPLACE FUNCTION request_import(
    source regclass, layer text DEFAULT NULL, replace boolean DEFAULT false,
    reason text DEFAULT NULL, tolerance float8 DEFAULT 0.001, district text DEFAULT NULL,
    join_moved boolean DEFAULT false, parcels boolean DEFAULT NULL, riding boolean DEFAULT false,
    position_error float8 DEFAULT NULL
) RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF num_nulls(source, replace, tolerance, join_moved, riding) > 0 THEN
        RAISE 'source, replace, tolerance, join_moved and riding must not be NULL.';
    END IF;
    RETURN _queue_rows('import', source, jsonb_build_object(
        'layer', layer, 'replace', replace, 'tolerance', tolerance, 'district', district,
        'join_moved', join_moved, 'parcels', parcels, 'riding', riding,
        'position_error', position_error
    ), reason);
END $$;

COMMENT ON FUNCTION request_import IS
'Queue the import of a table or view with one geometry column. Returns the id in edits.';

CREATE OR REPLACE FUNCTION request_removal(feature_ids bigint[], reason text DEFAULT NULL)
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    absent bigint[] := ARRAY(
        SELECT wanted FROM unnest(feature_ids) wanted
        WHERE NOT EXISTS (SELECT FROM feature WHERE id = wanted));
BEGIN
    IF coalesce(cardinality(feature_ids), 0) = 0 THEN
        RAISE 'No features were named.';
    ELSIF cardinality(absent) > 0 THEN
        RAISE 'The map has no feature with the id %.', absent[1];
    END IF;
    RETURN _queue_edit(
        'removal', jsonb_build_object('ids', ARRAY(SELECT unnest(feature_ids))), reason);
END $$;

COMMENT ON FUNCTION request_removal IS 'Queue the removal of features. Returns the id in edits.';

-- Holds the request until the transaction ends, and has the next version made in its name.
CREATE OR REPLACE FUNCTION _take_edit(taken_id integer)
RETURNS SETOF edit_request LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT set_config('geoadjust.edit_request', taken_id::text, true);
    SELECT * FROM edit_request WHERE id = taken_id AND state = 'queued' FOR UPDATE;
$$;

-- Does nothing if _finish_edit has ended the request with its version.
CREATE OR REPLACE FUNCTION _end_edit(ended_id integer, cause text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    attachment_id integer;
BEGIN
    UPDATE edit_request SET state = CASE WHEN cause IS NULL THEN 'done' ELSE 'failed' END,
        error = cause, finished_at = clock_timestamp()
    WHERE id = ended_id AND state = 'queued' RETURNING arguments ->> 'attachment_id' INTO attachment_id;
    DELETE FROM edit_row WHERE request_id = ended_id;
    PERFORM _detach_if_never_synced(attachment_id) WHERE cause IS NOT NULL;
END $$;

CREATE OR REPLACE FUNCTION _announce_edit()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM pg_notify('geoadjust', jsonb_build_object('edit_id', NEW.id, 'state', NEW.state)::text);
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER announce_edit AFTER INSERT OR UPDATE OF state ON edit_request
FOR EACH ROW EXECUTE FUNCTION _announce_edit();

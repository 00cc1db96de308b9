-- The schema geoadjust_layers has a view of each layer, with its fields as typed columns.
-- A geometry column has one type, so a layer that mixes polygons, lines and points has a view of each.

CREATE OR REPLACE VIEW layers AS
SELECT v.id, l.name AS layer, l.role, v.shape, v.name AS view_name
FROM layer_view v JOIN layer l ON l.id = v.layer_id;

COMMENT ON VIEW layers IS 'The views in the schema geoadjust_layers, and the layer that each shows.';

-- `wanted`, cut to the 63 bytes of a name, and with _2, _3, … if that is taken.
CREATE OR REPLACE FUNCTION _free_name(wanted text, taken text[])
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    stem text := coalesce(nullif(wanted, ''), 'unnamed')::name;
    suffix text := '';
    attempt integer := 1;
BEGIN
    WHILE stem || suffix = ANY (taken) LOOP
        attempt := attempt + 1;
        suffix := '_' || attempt;
        WHILE octet_length(stem || suffix) > 63 LOOP
            stem := left(stem, -1);
        END LOOP;
    END LOOP;
    RETURN stem || suffix;
END $$;

-- The types are those of formats/vector/attributes.py. All whole numbers are bigint, so that a
-- column keeps its type when a later import has larger ones.
CREATE OR REPLACE FUNCTION _typed_field(field text, type text) RETURNS text LANGUAGE sql STABLE
RETURN format(CASE
    WHEN type LIKE '%[]' THEN $sql$ nullif(f.attributes -> %L, 'null') $sql$
    WHEN type = 'binary' THEN $sql$ decode(f.attributes ->> %L, 'base64') $sql$
    ELSE '(f.attributes ->> %L)::' || coalesce('{
        "int16": "bigint", "int32": "bigint", "int64": "bigint", "float32": "real", "float64": "float8",
        "boolean": "boolean", "date": "date", "time": "time", "datetime": "timestamptz"
    }'::jsonb ->> type, 'text') END, field);

CREATE OR REPLACE FUNCTION _layer_query(shown layer_view)
RETURNS text LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    names text[] := '{feature_id, node_id, geom, curve}';
    columns text := '';
    field jsonb;
    -- Features with no geometry are in the layer's first view.
    placeless boolean := shown.id = (SELECT min(id) FROM layer_view WHERE layer_id = shown.layer_id);
BEGIN
    -- A view may have 1,600 columns, and a GeoPackage more.
    FOR field IN SELECT jsonb_array_elements(fields) FROM layer WHERE id = shown.layer_id LIMIT 1500 LOOP
        names := names || _free_name(field ->> 'name', names);
        columns := columns || format(', %s AS %I',
            _typed_field(field ->> 'name', field ->> 'type'), names[cardinality(names)]);
    END LOOP;
    IF shown.shape = 'points' THEN
        -- The join is stated both ways, so that it has an index from either side.
        RETURN format($sql$
            SELECT f.id AS feature_id, n.id AS node_id, n.geom %s
            FROM feature f LEFT JOIN current_nodes n
                ON _is_point(f.geometry_type) AND n.id = ANY (f.node_ids) AND f.node_ids @> ARRAY[n.id]
            WHERE f.layer_id = %s AND (_is_point(f.geometry_type) OR %L AND f.node_ids = '{}') $sql$,
            columns, shown.layer_id, placeless);
    END IF;
    RETURN format($sql$
        SELECT f.id AS feature_id, d.%1$I AS geom,
            (_as_curve(d.%1$I, path_parts, path_sizes, node_ids, arcs)).%1$I AS curve %2$s
        FROM feature f LEFT JOIN _current_drawings d ON d.id = f.id
        WHERE f.layer_id = %3$s AND (d.%1$I IS NOT NULL OR %4$L AND f.node_ids = '{}') $sql$,
        shown.shape, columns, shown.layer_id, placeless);
END $$;

CREATE OR REPLACE FUNCTION _make_layer_view(shown layer_view)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    view_name CONSTANT text := format('geoadjust_layers.%I', shown.name);
    script CONSTANT text := format('CREATE OR REPLACE VIEW %s AS %s', view_name, _layer_query(shown));
    resting text;
BEGIN
    EXECUTE script;
EXCEPTION WHEN invalid_table_definition THEN  -- a column goes, moves or changes its type
    BEGIN
        EXECUTE concat_ws(';', 'DROP VIEW ' || view_name, script, _grants_script(view_name::regclass));
    EXCEPTION WHEN dependent_objects_still_exist THEN
        GET STACKED DIAGNOSTICS resting = PG_EXCEPTION_DETAIL;
        RAISE 'This changes the fields of layer %, so its view must be made anew, but %.',
            (SELECT name FROM layer WHERE id = shown.layer_id), replace(resting, E'\n', ', and ')
            USING HINT = 'Drop what rests on the view, try again, and then create it anew.';
    END;
END $$;

-- Makes the views that features of these layers and types need, unless they are there.
CREATE OR REPLACE FUNCTION _add_layer_views(layer_ids integer[], geometry_types smallint[])
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    needed record;
    shapes text[];
    added layer_view;
BEGIN
    FOR needed IN
        SELECT DISTINCT l.id, l.name, CASE WHEN _is_polygon(type) THEN 1 WHEN _is_line(type) THEN 2
            WHEN _is_point(type) THEN 3 END AS rank
        FROM unnest(layer_ids, geometry_types) given(id, type) JOIN layer l USING (id) ORDER BY rank, l.id
    LOOP
        shapes := ARRAY(SELECT shape FROM layer_view WHERE layer_id = needed.id);
        added.shape := (ARRAY['polygons', 'lines', 'points'])[coalesce(needed.rank, 3)];
        CONTINUE WHEN added.shape = ANY (shapes) OR needed.rank IS NULL AND shapes <> '{}';
        INSERT INTO layer_view (id, layer_id, shape, name)
        SELECT coalesce(max(id), 0) + 1, needed.id, added.shape, _free_name(
            needed.name || CASE shapes WHEN '{}' THEN '' ELSE '_' || added.shape END,
            array_agg(name) || ARRAY(
                SELECT relname::text FROM pg_class WHERE relnamespace = 'geoadjust_layers'::regnamespace))
        FROM layer_view RETURNING * INTO added;
        PERFORM _make_layer_view(added);
    END LOOP;
END $$;

-- For `init`. It runs as the schema's owner, who must own the views to replace them later.
CREATE OR REPLACE FUNCTION _make_all_layer_views()
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT _make_layer_view(v) FROM layer_view v;
    SELECT _add_layer_views(array_agg(layer_id), array_agg(geometry_type)) FROM (
        SELECT layer_id, geometry_type FROM feature
        UNION SELECT layer_id, geometry_type FROM retired_feature) kinds;  -- a revert may bring these back
$$;

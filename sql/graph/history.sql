-- The map as it was. The set-returning functions carry no SET clause, so that the planner can
-- inline them and use a caller's filter; they name every object in full instead.

CREATE OR REPLACE FUNCTION version_as_of(moment timestamptz)
RETURNS integer LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT coalesce(max(id), 0) FROM version WHERE made_at <= moment);

COMMENT ON FUNCTION version_as_of IS 'The version that was current at a time.';

CREATE OR REPLACE FUNCTION nodes_at(version_id bigint)
RETURNS TABLE (id bigint, geom geometry, number text, survey text, since_version_id integer)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT h.node_id, h.geom, h.number, s.name, h.version_id
    FROM geoadjust._history() h LEFT JOIN geoadjust.survey s ON s.id = h.survey_id
    WHERE geoadjust._known_version($1) IS NOT NULL AND h.version_id <= $1 AND h.geom IS NOT NULL
        AND NOT EXISTS (
            SELECT FROM geoadjust._history() later
            WHERE later.node_id = h.node_id AND later.version_id > h.version_id
                AND later.version_id <= $1)
$$;

COMMENT ON FUNCTION nodes_at IS 'The nodes as they were in a version.';

CREATE OR REPLACE FUNCTION nodes_as_of(moment timestamptz)
RETURNS TABLE (id bigint, geom geometry, number text, survey text, since_version_id integer)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM geoadjust.nodes_at(geoadjust.version_as_of($1))
$$;

COMMENT ON FUNCTION nodes_as_of IS 'The nodes as they were at a time.';

-- `curve` is NULL for a feature that is of no curved type.
CREATE OR REPLACE FUNCTION _features_at(version_id bigint, draft integer)
RETURNS TABLE (id bigint, geom geometry, layer_id integer, number text, attributes jsonb, curve geometry)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT f.id,
        geoadjust._shape(f.geometry_type, f.path_parts, f.path_sizes,
            geoadjust._points_at(f.node_ids, $1::integer, $2), f.heights, f.arcs),
        f.layer_id, f.number, f.attributes,
        CASE WHEN f.arcs IS NOT NULL THEN geoadjust._curved_shape(f.geometry_type, f.path_parts, f.path_sizes,
            geoadjust._points_at(f.node_ids, $1::integer, $2), f.heights, f.arcs) END
    FROM (
        SELECT id, version_id, layer_id, number, attributes,
            geometry_type, path_parts, path_sizes, node_ids, heights, arcs
        FROM geoadjust.feature
        UNION ALL
        SELECT id, version_id, layer_id, number, attributes,
            geometry_type, path_parts, path_sizes, node_ids, heights, arcs
        FROM geoadjust.retired_feature WHERE until_version_id > $1
    ) f
    WHERE geoadjust._known_version($1) IS NOT NULL AND f.version_id <= $1
$$;

CREATE OR REPLACE FUNCTION parcels_at(version_id bigint)
RETURNS TABLE (id bigint, geom geometry, layer text, number text, attributes jsonb)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT f.id, f.geom, l.name, f.number, f.attributes
    FROM geoadjust._features_at($1, NULL) f JOIN geoadjust._layers_at($1) l ON l.id = f.layer_id
    WHERE l.role = 'parcel'
$$;

COMMENT ON FUNCTION parcels_at IS 'The parcels as they were in a version.';

CREATE OR REPLACE FUNCTION parcels_as_of(moment timestamptz)
RETURNS TABLE (id bigint, geom geometry, layer text, number text, attributes jsonb)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM geoadjust.parcels_at(geoadjust.version_as_of($1))
$$;

COMMENT ON FUNCTION parcels_as_of IS 'The parcels as they were at a time.';

CREATE OR REPLACE FUNCTION compare_versions(old_version_id bigint, new_version_id bigint)
RETURNS TABLE (
    node_id bigint, change text, old_geom geometry, geom geometry,
    shift_east float8, shift_north float8, shift float8)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    one integer := _known_version(old_version_id);
    other integer := _known_version(new_version_id);
BEGIN
    RETURN QUERY
    SELECT id,
        CASE WHEN before IS NULL THEN 'added' WHEN after IS NULL THEN 'removed' ELSE 'moved' END,
        before, after, ST_X(after) - ST_X(before), ST_Y(after) - ST_Y(before),
        ST_Distance(before, after)
    FROM (
        SELECT h.node_id AS id, (_points_at(ARRAY[h.node_id], one, NULL))[1] AS before,
            (_points_at(ARRAY[h.node_id], other, NULL))[1] AS after
        FROM _changes(least(one, other), greatest(one, other)) h
        GROUP BY h.node_id OFFSET 0
    ) touched
    WHERE ST_AsBinary(before) IS DISTINCT FROM ST_AsBinary(after);
END $$;

COMMENT ON FUNCTION compare_versions IS 'The nodes that were added, removed or moved between two versions.';

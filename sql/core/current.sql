-- position_history, edge, drawing and run_face also hold the rows of drafts. Read them through these,
-- which the planner inlines, and which keep the tables' spatial indexes.

-- A row of edge or drawing is current if no run wrote it, or if a version names its run.
DO $$
DECLARE
    relation text;
BEGIN
    FOREACH relation IN ARRAY '{edge, drawing}'::text[] LOOP
        EXECUTE format('CREATE OR REPLACE VIEW %I AS SELECT * FROM %I shape '
            'WHERE run_id = 0 OR EXISTS (SELECT FROM version WHERE run_id = shape.run_id)',
            format('_current_%ss', relation), relation);
    END LOOP;
END $$;

-- A run keeps its faces for good, so a face only names the run that drew it last.
CREATE OR REPLACE VIEW _current_faces AS
SELECT f.id, f.version_id, f.path_sizes, f.node_ids, f.arcs, drawn.geom
FROM face f LEFT JOIN run_face drawn ON (drawn.run_id, drawn.face_id) = (f.run_id, f.id);

-- A change_id names a set of rows in position_history. A run writes its rows before it has a
-- version, and uses its own id. Any other version uses its id with a minus sign.
CREATE OR REPLACE FUNCTION _change_of(version_id integer)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN -version_id;

CREATE OR REPLACE FUNCTION _is_by_a_run(change_id integer)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN change_id > 0;

-- NULL for a run's rows.
CREATE OR REPLACE FUNCTION _version_of(change_id integer)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN NOT _is_by_a_run(change_id) THEN -change_id END;

-- The names are those of geoadjust_db/node_flags.py.
CREATE OR REPLACE FUNCTION _has_flag(flags smallint, name text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN flags & (_node_flags() -> name)::integer > 0;

CREATE OR REPLACE VIEW current_nodes AS
SELECT n.id, p.geom, n.number, s.name AS survey, s.district, e.name AS epoch,
    n.version_id AS since_version_id, n.survey_id, n.position_error
FROM node n JOIN position_history p ON (p.change_id, p.node_id) = (n.change_id, n.id)
LEFT JOIN survey s ON s.id = n.survey_id LEFT JOIN epoch e ON e.id = s.epoch_id;

COMMENT ON VIEW current_nodes IS 'The nodes of the current map. A graphic node has no survey.';

-- For look-ups by node or by place.
CREATE OR REPLACE FUNCTION _history()
RETURNS TABLE (node_id bigint, version_id integer, survey_id integer, geom geometry, number text,
    position_error float8, measured boolean)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT node_id, version_id, survey_id, geom, number, position_error, measured
    FROM (
        SELECT *, coalesce(geoadjust._version_of(change_id),
            (SELECT id FROM geoadjust.version WHERE run_id = own.change_id)) AS version_id
        FROM geoadjust.position_history own WHERE changed
    ) p WHERE version_id IS NOT NULL
$$;

-- What the versions after one, and up to another, did to the nodes.
CREATE OR REPLACE FUNCTION _changes(after_id integer, last_id integer)
RETURNS TABLE (node_id bigint, version_id integer, survey_id integer)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT p.node_id, v.id, p.survey_id FROM geoadjust.version v, LATERAL (
        SELECT * FROM geoadjust.position_history WHERE change_id = v.change_id AND changed OFFSET 0) p
    WHERE v.id > after_id AND v.id <= last_id
$$;

-- Through the spatial index, whatever the caller does with the rows.
CREATE OR REPLACE FUNCTION _nodes_in(area geometry)
RETURNS TABLE (id bigint, survey_id integer, geom geometry) LANGUAGE sql STABLE STRICT ROWS 100
SET search_path FROM CURRENT AS $$
    SELECT id, survey_id, geom FROM current_nodes WHERE ST_Intersects(geom, area)
$$;

-- The ids that a query with the argument $1 selects; NULL if there are none. range_agg keeps its
-- input in one array, which overflows at 67 million, so it gets whole stretches of ids.
CREATE OR REPLACE FUNCTION _id_ranges(query text, argument anyelement)
RETURNS int8multirange LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET jit = off AS $$
DECLARE
    ranges int8multirange;
BEGIN
    EXECUTE format($sql$
        SELECT range_agg(ids) FROM (
            SELECT int8range(min(id), max(id) + 1) AS ids
            FROM (SELECT id, id - dense_rank() OVER (ORDER BY id) AS stretch FROM (%s) given(id)) ranked
            GROUP BY stretch) stretches $sql$, query)
    INTO ranges USING argument;
    RETURN ranges;
END $$;

-- The ids of all nodes that riding features have, or once had.
CREATE OR REPLACE FUNCTION _riding_nodes() RETURNS int8multirange LANGUAGE sql STABLE PARALLEL SAFE
RETURN (
    SELECT coalesce(range_agg(riding_node_ids), '{}') FROM version
    WHERE riding_node_ids IS NOT NULL);

-- The rows of feature, with their current geometries.
CREATE OR REPLACE FUNCTION _drawn_features() RETURNS TABLE (
    id bigint, version_id integer, layer_id integer, survey_id integer, geometry_type smallint,
    number text, attributes jsonb, path_parts integer[], path_sizes integer[], node_ids bigint[],
    legal boolean, polygons geometry, lines geometry, arcs float8[]
) LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT f.id, version_id, layer_id, survey_id, geometry_type, number, attributes,
        path_parts, path_sizes, node_ids, legal, polygons, lines, arcs
    FROM geoadjust.feature f LEFT JOIN geoadjust._current_drawings d ON d.id = f.id
$$;

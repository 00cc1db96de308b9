-- Geometries from nodes.

-- WKB's code for a type, as geoadjust_db/wkb.py names it. The planner puts the number in its place.
CREATE OR REPLACE FUNCTION _wkb(name text) RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (_wkb_types() -> name)::integer;

CREATE OR REPLACE FUNCTION _is_point(kind smallint) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN kind IN (_wkb('point'), _wkb('multipoint'));

CREATE OR REPLACE FUNCTION _is_line(kind smallint) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN kind IN (_wkb('linestring'), _wkb('multilinestring'));

CREATE OR REPLACE FUNCTION _is_polygon(kind smallint) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN kind IN (_wkb('polygon'), _wkb('multipolygon'));

-- kind is WKB's type code. points holds one path after another, with path_sizes points each;
-- the paths of one part (a shell and its holes) share their number in path_parts. Arcs become chords.
CREATE OR REPLACE FUNCTION _shape(
    kind integer, path_parts integer[], path_sizes integer[], points geometry[],
    heights float8[] DEFAULT NULL, arcs float8[] DEFAULT NULL
) RETURNS geometry LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    lines geometry[];
    paths geometry[];
    parts geometry[];
    used integer := 0;
BEGIN
    IF cardinality(points) = 0 THEN
        RETURN NULL;
    END IF;
    IF heights IS NOT NULL THEN
        points := ARRAY(SELECT ST_Force3DZ(point, z) FROM unnest(points, heights) AS v(point, z));
    END IF;
    IF _is_point(kind::smallint) THEN
        RETURN CASE kind WHEN _wkb('point') THEN points[1] ELSE ST_Collect(points) END;
    END IF;
    IF cardinality(arcs) > 0 THEN
        SELECT drawn.* INTO path_sizes, points FROM _with_chords(path_sizes, points, arcs) drawn;
    END IF;
    -- A slice is quickest for a few paths, but each one goes through all the points.
    IF cardinality(path_sizes) > 20 THEN
        lines := ARRAY(
            SELECT ST_MakeLine(point ORDER BY rank) FROM unnest(points, ARRAY(
                SELECT owner FROM unnest(path_sizes) WITH ORDINALITY sized(size, owner),
                    generate_series(1, size) ORDER BY owner
            )) WITH ORDINALITY vertex(point, owner, rank)
            GROUP BY owner ORDER BY owner);
    END IF;
    FOR path IN 1 .. cardinality(path_sizes) LOOP
        paths := paths || coalesce(lines[path], ST_MakeLine(points[used + 1 : used + path_sizes[path]]));
        used := used + path_sizes[path];
        CONTINUE WHEN kind = _wkb('polygon') AND path < cardinality(path_sizes)
            OR path_parts[path] = path_parts[path + 1];
        parts := parts || CASE WHEN _is_line(kind::smallint) THEN paths[1]
            ELSE ST_MakePolygon(paths[1], paths[2:]) END;
        paths := NULL;
    END LOOP;
    RETURN CASE WHEN kind < _wkb('multipoint') THEN parts[1] ELSE ST_Collect(parts) END;
END $$;

-- A function that is called per row fixes its plan: it would inherit a caller's force_custom_plan,
-- and planning takes ten times as long as the look-up.
CREATE OR REPLACE FUNCTION _points(node_ids bigint[])
RETURNS geometry[] LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN ARRAY(SELECT (SELECT geom FROM node WHERE id = wanted) FROM unnest(node_ids) wanted);
END $$;

-- As of a version, and moved by a run's draft if one is given.
CREATE OR REPLACE FUNCTION _points_at(node_ids bigint[], at_version integer, draft integer)
RETURNS geometry[] LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN ARRAY(
        SELECT coalesce(
            (SELECT geom FROM position_history WHERE (change_id, node_id) = (draft, wanted)),
            (SELECT geom FROM node WHERE id = wanted AND version_id <= at_version),
            (SELECT geom FROM _history() WHERE node_id = wanted AND version_id <= at_version
             ORDER BY version_id DESC LIMIT 1))
        FROM unnest(node_ids) wanted);
END $$;

-- The stored geometries of a feature, which are flat and of the multi type.
CREATE OR REPLACE FUNCTION _polygons(
    kind smallint, path_parts integer[], path_sizes integer[], node_ids bigint[], arcs float8[]
) RETURNS geometry LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN _is_polygon(kind)
    THEN _shape(_wkb('multipolygon'), path_parts, path_sizes, _points(node_ids), NULL, arcs) END;

CREATE OR REPLACE FUNCTION _lines(
    kind smallint, path_parts integer[], path_sizes integer[], node_ids bigint[], arcs float8[]
) RETURNS geometry LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN _is_line(kind)
    THEN _shape(_wkb('multilinestring'), path_parts, path_sizes, _points(node_ids), NULL, arcs) END;

CREATE OR REPLACE FUNCTION _face_polygon(path_sizes integer[], node_ids bigint[], arcs float8[])
RETURNS geometry LANGUAGE sql STABLE PARALLEL SAFE
RETURN _shape(_wkb('polygon'), NULL, path_sizes, _points(node_ids), NULL, arcs);

CREATE OR REPLACE FUNCTION _edge_line(start geometry, "end" geometry, arcs float8[])
RETURNS geometry LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN arcs IS NULL THEN ST_MakeLine(start, "end")
    ELSE _shape(_wkb('linestring'), '{0}', '{2}', ARRAY[start, "end"], NULL, arcs) END;

CREATE OR REPLACE FUNCTION _srid() RETURNS integer LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT coalesce(srid, 0) FROM map);

-- A polygon even where the box has no width; a metre of slack does no harm to any caller.
CREATE OR REPLACE FUNCTION _envelope(box box2d) RETURNS geometry LANGUAGE sql STABLE STRICT
RETURN ST_MakeEnvelope(
    ST_XMin(box) - 1, ST_YMin(box) - 1, ST_XMax(box) + 1, ST_YMax(box) + 1, _srid());

CREATE OR REPLACE FUNCTION _place(point geometry) RETURNS text LANGUAGE sql STABLE STRICT
RETURN format(
    'east %s, north %s', round(ST_X(point)::numeric, 3), round(ST_Y(point)::numeric, 3));

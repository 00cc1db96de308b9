-- Circular arcs, drawn as geoadjust_db/arcs.py draws them.
--
-- The column `arcs` of an edge, a face or a feature has four numbers for each arc: the rank of the
-- node at which it ends, its middle point along and to the left of its chord, in units of that chord,
-- and that point's height. A feature of a curved type that has no arc has an empty array.

CREATE OR REPLACE FUNCTION _arcs_in(arcs float8[])
RETURNS TABLE (rank integer, along float8, across float8, height float8, half_angle float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 3 AS $$
    SELECT arcs[i]::integer, arcs[i + 1], arcs[i + 2], arcs[i + 3],
        atan2(arcs[i + 2], arcs[i + 1]) + atan2(arcs[i + 2], 1 - arcs[i + 1])
    FROM generate_series(1, cardinality(arcs), 4) i
$$;

-- The nodes at which an arc starts or ends.
CREATE OR REPLACE FUNCTION _arc_nodes(node_ids bigint[], arcs float8[])
RETURNS bigint[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN arcs IS NULL THEN '{}' ELSE ARRAY(SELECT unnest(node_ids[rank - 1 : rank]) FROM _arcs_in(arcs)) END;

CREATE OR REPLACE FUNCTION _sinc(angle float8) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN abs(angle) < 1e-9 THEN 1 ELSE sin(angle) / angle END;

-- The corners between the chords that stand for an arc, in units of its own chord.
CREATE OR REPLACE FUNCTION _chord_corners(chord_length float8, half float8)
RETURNS TABLE (share float8, along float8, across float8)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT ROWS 20 AS $$
DECLARE
    tolerance CONSTANT float8 := _arc_rules() -> 'chord_tolerance';
    chords CONSTANT float8 := ceil(greatest(sqrt(abs(half) * chord_length / (3 * tolerance * _sinc(half))),
        2 * abs(half) / (_arc_rules() -> 'longest_step')::float8, 2));
    step CONSTANT float8 := CASE WHEN abs(half) < 1e-9 THEN 0 ELSE (2 * half / chords) ^ 2 END;
    excess CONSTANT float8 := 1 / 6::float8 + step * (7 / 360::float8 + step * 31 / 15120);
    outwards CONSTANT float8 := 2 * half * excess / (chords * _sinc(half)
        * (chords - 1 + sqrt((chords - 1) ^ 2 + (chords - 2) * chords * step * excess)));
BEGIN
    RETURN QUERY SELECT t, size * cos((1 - t) * half) - outwards * sin((1 - 2 * t) * half),
        size * sin((1 - t) * half) + outwards * cos((1 - 2 * t) * half)
    FROM generate_series(1, chords::integer - 1) rank, LATERAL (SELECT rank / chords) s(t),
        LATERAL (SELECT t * _sinc(t * half) / _sinc(half)) l(size)
    ORDER BY rank;
END $$;

-- The place that is given in units of the chord between two points.
CREATE OR REPLACE FUNCTION _placed(start geometry, "end" geometry, along float8, across float8)
RETURNS geometry LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Point(
    ST_X(start) + (along * (ST_X("end") - ST_X(start)) - across * (ST_Y("end") - ST_Y(start))),
    ST_Y(start) + (along * (ST_Y("end") - ST_Y(start)) + across * (ST_X("end") - ST_X(start))),
    ST_SRID(start));

-- The paths with chords for their arcs. The points may have heights.
CREATE OR REPLACE FUNCTION _with_chords(INOUT path_sizes integer[], INOUT points geometry[], arcs float8[])
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    given CONSTANT geometry[] := points;
    given_sizes CONSTANT integer[] := path_sizes;
    scale CONSTANT float8 := 10 ^ (_arc_rules() -> 'decimals')::integer;
    path integer := 0;
    passed integer := 0;
    used integer := 0;
    arc record;
    a geometry;
    b geometry;
    own float8;
    corners geometry[];
BEGIN
    points := '{}';
    FOR arc IN SELECT * FROM _arcs_in(arcs) LOOP
        WHILE passed < arc.rank LOOP
            path := path + 1;
            passed := passed + given_sizes[path];
        END LOOP;
        a := given[arc.rank - 1];
        b := given[arc.rank];
        own := coalesce(atan2(arc.across, 1 - arc.along) / nullif(arc.half_angle, 0), arc.along);
        corners := ARRAY(
            SELECT CASE WHEN ST_Z(a) IS NULL THEN flat ELSE ST_Force3DZ(flat, CASE WHEN share < own
                THEN ST_Z(a) + (arc.height - ST_Z(a)) * share / own
                ELSE arc.height + (ST_Z(b) - arc.height) * (share - own) / (1 - own) END) END
            FROM _chord_corners(ST_Distance(a, b), arc.half_angle), _placed(a, b, along, across) exact,
                ST_Point(round(ST_X(exact) * scale) / scale, round(ST_Y(exact) * scale) / scale, ST_SRID(a)) flat
            ORDER BY share);
        points := points || given[used + 1 : arc.rank - 1] || corners;
        used := arc.rank - 1;
        path_sizes[path] := path_sizes[path] + cardinality(corners);
    END LOOP;
    points := points || given[used + 1:];
END $$;

-- Whether an arc joins two nodes of the current map, and no straight edge does.
CREATE OR REPLACE FUNCTION _only_arcs_join(one_id bigint, other_id bigint)
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT bool_and(arcs IS NOT NULL) IS true FROM _current_edges
    WHERE geom && (SELECT geom FROM node WHERE id = one_id)
        AND (start_node_id, end_node_id) IN ((one_id, other_id), (other_id, one_id))
$$;

-- A point's coordinates, as they stand in big-endian WKB.
CREATE OR REPLACE FUNCTION _wkb_vertex(point geometry, height float8)
RETURNS bytea LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN float8send(ST_X(point)) || float8send(ST_Y(point)) || coalesce(float8send(height), '');

CREATE OR REPLACE FUNCTION _wkb_part(name text, has_heights boolean, size bigint, content bytea)
RETURNS bytea LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN '\x00' || int4send(_wkb(name) + 1000 * has_heights::integer) || int4send(size::integer) || content;

-- As _shape, but of the curved type that goes with `kind`, and with true arcs.
CREATE OR REPLACE FUNCTION _curved_shape(
    kind integer, path_parts integer[], path_sizes integer[], points geometry[],
    heights float8[] DEFAULT NULL, arcs float8[] DEFAULT NULL
) RETURNS geometry LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    has_heights CONSTANT boolean := heights IS NOT NULL;
    is_polygon CONSTANT boolean := _is_polygon(kind::smallint);
    parts bytea[];
BEGIN
    IF cardinality(points) = 0 OR _is_point(kind::smallint) THEN
        RETURN _shape(kind, path_parts, path_sizes, points, heights);
    END IF;
    WITH vertices AS (
        SELECT v.*, arc.along, arc.across, arc.height, lag(point) OVER path AS before,
            lag(z) OVER path AS z_before, (arc.rank IS NULL) IS DISTINCT FROM
                CASE WHEN lag(point, 2) OVER path IS NOT NULL THEN lag(arc.rank) OVER path IS NULL END AS opens
        FROM unnest(points, heights, ARRAY(
            SELECT owner FROM unnest(path_sizes) WITH ORDINALITY sized(size, owner),
                generate_series(1, size) ORDER BY owner
        )) WITH ORDINALITY v(point, z, owner, rank) LEFT JOIN _arcs_in(arcs) arc USING (rank)
        WINDOW path AS (PARTITION BY owner ORDER BY rank)
    ), steps AS (  -- a piece is a run of arcs, or of straight segments
        SELECT *, count(*) FILTER (WHERE opens) OVER (ORDER BY rank) AS piece FROM vertices
        WHERE before IS NOT NULL
    ), pieces AS (
        SELECT owner, piece, _wkb_part(
            CASE WHEN count(along) > 0 THEN 'circularstring' ELSE 'linestring' END, has_heights,
            1 + count(*) + count(along), string_agg(
                CASE WHEN opens THEN _wkb_vertex(before, z_before) ELSE '' END
                || coalesce(_wkb_vertex(_placed(before, point, along, across),
                    CASE WHEN has_heights THEN height END), '')
                || _wkb_vertex(point, z), '' ORDER BY rank)) AS wkb
        FROM steps GROUP BY owner, piece
    ), paths AS (
        SELECT owner, _wkb_part('compoundcurve', has_heights, count(*), string_agg(wkb, '' ORDER BY piece)) AS wkb
        FROM pieces GROUP BY owner
    )
    SELECT array_agg(wkb ORDER BY first) INTO parts FROM (
        SELECT min(owner) AS first, CASE WHEN NOT is_polygon THEN string_agg(wkb, '')
            ELSE _wkb_part('curvepolygon', has_heights, count(*), string_agg(wkb, '' ORDER BY owner)) END AS wkb
        FROM paths GROUP BY path_parts[owner]) whole;
    RETURN ST_GeomFromWKB(CASE WHEN kind < _wkb('multipoint') THEN parts[1] ELSE _wkb_part(
        CASE WHEN is_polygon THEN 'multisurface' ELSE 'multicurve' END, has_heights, cardinality(parts),
        (SELECT string_agg(part, '' ORDER BY rank) FROM unnest(parts) WITH ORDINALITY p(part, rank))) END,
        ST_SRID(points[1]));
END $$;

-- Through this, a view's computed column has the type and the SRID that QGIS looks for. With no
-- arcs, the stored `linear` geometry saves looking up the nodes.
CREATE OR REPLACE FUNCTION _as_curve(
    linear geometry, path_parts integer[], path_sizes integer[], node_ids bigint[], arcs float8[]
) RETURNS typed_curve LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN _typed_curve(CASE WHEN cardinality(arcs) > 0 THEN _curved_shape(
        _wkb(lower(GeometryType(linear))), path_parts, path_sizes, _points(node_ids), NULL, arcs)
        ELSE ST_ForceCurve(linear) END);
END $$;

-- NULL on a map that never had an arc. GeoJSON has no curved types, so any curve makes to_jsonb of
-- a view's row fail, and queries from before there were arcs must go on working.
CREATE OR REPLACE FUNCTION _typed_curve(curve geometry)
RETURNS typed_curve LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    typed typed_curve;
BEGIN
    CASE (SELECT GeometryType(curve) FROM map WHERE has_had_arcs)
        WHEN 'COMPOUNDCURVE' THEN typed.edge := curve;
        WHEN 'CURVEPOLYGON' THEN typed.face := curve;
        WHEN 'MULTICURVE' THEN typed.lines := curve;
        WHEN 'MULTISURFACE' THEN typed.polygons := curve;
        ELSE NULL;
    END CASE;
    RETURN typed;
END $$;

CREATE OR REPLACE VIEW current_edges AS
SELECT id, geom, start_node_id, end_node_id, left_face_id, right_face_id, version_id AS since_version_id,
    (_as_curve(geom, '{0}', '{2}', ARRAY[start_node_id, end_node_id], arcs)).edge AS curve
FROM _current_edges;

COMMENT ON VIEW current_edges IS 'The edges of the current map. A NULL face is the outside.';

-- Moving any geometry by a run's shifts.

-- A geometry's big-endian WKB in pieces: a header, then the vertices that follow it, if any.
-- That is the one way to reach and replace the vertices of every type, with their Z and M.
-- kind is WKB's type code, whose thousands tell of Z and M. All but points count their vertices.
CREATE OR REPLACE FUNCTION _wkb_pieces(geom geometry)
RETURNS TABLE (header bytea, kind integer, vertex_size integer, vertices bytea)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    wkb CONSTANT bytea := ST_AsBinary(geom, 'XDR');
    used integer := 0;
    rings integer := 0;
    size integer;
BEGIN
    WHILE used < length(wkb) LOOP
        header := '';
        vertices := NULL;
        IF rings = 0 THEN
            header := substr(wkb, used + 1, 5);
            kind := get_byte(header, 3) << 8 | get_byte(header, 4);
            vertex_size := 8 * (2 + (kind / 1000 + 1) / 2);
            used := used + 5;
        END IF;
        size := CASE WHEN kind % 1000 = _wkb('point') THEN 1
            ELSE ('x' || encode(substr(wkb, used + 1, 4), 'hex'))::bit(32)::integer END;
        used := used + CASE WHEN kind % 1000 = _wkb('point') THEN 0 ELSE 4 END;
        IF kind % 1000 = _wkb('point')
            AND ST_IsEmpty(ST_GeomFromWKB(header || substr(wkb, used + 1, vertex_size)))
        THEN
            header := header || substr(wkb, used + 1, vertex_size);
            used := used + vertex_size;
        ELSIF size > 0 AND (rings > 0
            OR kind % 1000 IN (_wkb('point'), _wkb('linestring'), _wkb('circularstring')))
        THEN
            vertices := substr(wkb, used + 1, size * vertex_size);
            used := used + size * vertex_size;
            rings := greatest(rings - 1, 0);
        ELSE
            header := header || int4send(size);
            rings := CASE WHEN rings > 0 THEN rings - 1
                WHEN kind % 1000 IN (_wkb('polygon'), _wkb('triangle')) THEN size ELSE 0 END;
        END IF;
        RETURN NEXT;
    END LOOP;
END $$;

-- The points between the ends of an arc, as _cut_arc gives them. It is cut as an import would cut it:
-- at each node within a millimetre of it, and at its apex if it is large.
CREATE OR REPLACE FUNCTION _arc_with_nodes(base_id integer, start geometry, middle geometry, "end" geometry)
RETURNS TABLE (place geometry, model geometry, along float8, across float8)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off ROWS 3 AS $$
DECLARE
    arc record := _arc_through(start, middle, "end");
    box geometry;
    cuts geometry[];
    shares float8[];
BEGIN
    IF arc.half IS NOT NULL THEN
        box := ST_Expand(ST_Collect(ARRAY[ST_Force2D(start), arc.apex, ST_Force2D("end")]), 0.001 + _bulge(
            ST_Distance(start, coalesce(arc.apex, "end")), arc.half / CASE WHEN arc.apex IS NULL THEN 1 ELSE 2 END));
        WITH nodes AS MATERIALIZED (
            SELECT id, geom, share FROM _nodes_then(base_id, box), _foot_on_arc(start, "end", arc.half, arc.apex, geom)
            WHERE distance <= 0.001 AND least(ST_Distance(geom, start), ST_Distance(geom, "end")) > 0.001
        )
        SELECT array_agg(geom ORDER BY share, id), array_agg(share ORDER BY share) INTO cuts, shares FROM (
            TABLE nodes UNION ALL SELECT 0, arc.apex, 0.5
            WHERE arc.apex IS NOT NULL AND NOT EXISTS (SELECT FROM nodes WHERE ST_Distance(geom, arc.apex) <= 0.001)) cut;
    END IF;
    IF arc.half IS NULL OR ST_Distance(start, "end") = 0 AND cardinality(cuts) = 1 THEN
        RETURN QUERY SELECT middle, middle, NULL::float8, NULL::float8;  -- a full circle follows its diameter
    ELSIF cuts IS NULL THEN
        RETURN QUERY SELECT middle, middle, * FROM _in_chord_units(start, "end", middle);
    ELSE
        shares := shares || 1::float8;
        RETURN QUERY SELECT * FROM _cut_arc(ARRAY[start, middle, "end"], arc.own, start || cuts || "end", shares, ARRAY(
            SELECT arc.half * (shares[rank] - coalesce(shares[rank - 1], 0)) FROM generate_subscripts(shares, 1) rank));
    END IF;
END $$;

-- The vertices of a piece, in order, with Z and M as they stand in WKB. A straight segment gains one
-- at each node within a millimetre of it, or it could not follow the edges that it runs along. So does
-- an arc. A middle point has `along` and `across`, because it follows the vertices on either side.
-- A coordinate that is no number or too large ends them, with a row that has no x.
CREATE OR REPLACE FUNCTION _vertices_with_nodes(
    base_id integer, kind integer, vertex_size integer, vertices bytea
) RETURNS TABLE (x float8, y float8, rest bytea, added boolean, along float8, across float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
DECLARE
    srid CONSTANT integer := _srid();
    point geometry;
    previous geometry;
    middle geometry;
    segment geometry;
BEGIN
    FOR used IN 0 .. length(vertices) - 1 BY vertex_size LOOP
        point := ST_GeomFromWKB(
            '\x00' || int4send(kind / 1000 * 1000 + _wkb('point'))
                || substr(vertices, used + 1, vertex_size),
            srid);
        IF (abs(ST_X(point)) < 1e8 AND abs(ST_Y(point)) < 1e8) IS NOT true THEN
            RETURN QUERY SELECT NULL::float8, NULL::float8, NULL::bytea, false, NULL::float8, NULL::float8;
            RETURN;
        END IF;
        IF kind % 1000 = _wkb('circularstring') AND used > 0 THEN
            IF used / vertex_size % 2 = 1 THEN
                middle := point;
                CONTINUE;
            END IF;
            RETURN QUERY
            SELECT ST_X(place), ST_Y(place), substr(ST_AsBinary(model, 'XDR'), 22), ordinality > 1, arc.along, arc.across
            FROM _arc_with_nodes(base_id, previous, middle, point) WITH ORDINALITY arc;
        ELSIF used > 0 AND kind % 1000 IN (_wkb('linestring'), _wkb('polygon')) THEN
            segment := ST_MakeLine(previous, point);
            RETURN QUERY
            SELECT ST_X(geom), ST_Y(geom),
                substr(ST_AsBinary(ST_LineInterpolatePoint(segment, share), 'XDR'), 22), true, NULL::float8, NULL::float8
            FROM _nodes_then(base_id, ST_Expand(segment, 0.001)), ST_LineLocatePoint(segment, geom) share
            WHERE ST_Distance(geom, segment) <= 0.001
                AND least(ST_Distance(geom, previous), ST_Distance(geom, point)) > 0.001
            ORDER BY share, id;
        END IF;
        x := ST_X(point);
        y := ST_Y(point);
        rest := substr(vertices, used + 17, vertex_size - 16);
        added := false;
        RETURN NEXT;
        previous := point;
    END LOOP;
END $$;

-- Many geometries at once. One with a vertex too far from the map has that place in too_far, and no
-- geometry; nor has one that is wild, with a coordinate out of range. `moves` has three doubles for
-- each vertex: its shift east and north, and how far it lies outside the map.
CREATE OR REPLACE FUNCTION _moved_geometries(run_id bigint, geoms geometry[], max_distance float8)
RETURNS TABLE (rank bigint, geom geometry, added bigint, moves bytea, too_far text, wild boolean)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET jit = off AS $$
#variable_conflict use_column
DECLARE
    drafted CONSTANT run := _run_with_draft(run_id);
BEGIN
    IF (max_distance BETWEEN 0.001 AND 100000) IS NOT true THEN
        RAISE 'The largest distance from the map must lie between 0.001 and 100000 metres.';
    END IF;
    RETURN QUERY
    WITH old AS MATERIALIZED (
        SELECT given.rank, piece.ordinality AS piece, header, kind, vertex.*
        FROM unnest(geoms) WITH ORDINALITY given(geom, rank), _wkb_pieces(geom) WITH ORDINALITY piece
        LEFT JOIN LATERAL _vertices_with_nodes(drafted.base_version_id, kind, vertex_size, vertices)
            WITH ORDINALITY vertex ON true
    ), shifts AS MATERIALIZED (
        SELECT found.* FROM (
            SELECT array_agg(x) AS xs, array_agg(y) AS ys FROM old WHERE x IS NOT NULL AND along IS NULL) places,
            _shifts_at(drafted.id, drafted.base_version_id, xs, ys, max_distance) found
    ), moved AS (
        SELECT rank, piece, header, kind, ordinality, x, y, rest, added, outside,
            CASE WHEN along IS NULL THEN east ELSE (1 - along) * lag(east) OVER path + along * lead(east) OVER path
                - across * (lead(north) OVER path - lag(north) OVER path) END AS east,
            CASE WHEN along IS NULL THEN north ELSE (1 - along) * lag(north) OVER path + along * lead(north) OVER path
                + across * (lead(east) OVER path - lag(east) OVER path) END AS north,
            along IS NULL AND east IS NULL AS is_too_far
        FROM old FULL JOIN shifts USING (x, y)  -- FULL rules out a nested loop
        WINDOW path AS (ORDER BY rank, piece, ordinality)
    ), pieces AS (
        SELECT rank, piece, header || coalesce(
                CASE WHEN kind % 1000 = _wkb('point') THEN '' ELSE int4send(count(x)::integer) END
                || string_agg(
                    float8send(x + east) || float8send(y + north) || rest, '' ORDER BY ordinality),
                '') AS wkb,
            count(*) FILTER (WHERE added) AS added,
            string_agg(float8send(east) || float8send(north) || float8send(coalesce(outside, 0)), '') AS moves,
            min(_place(ST_Point(x, y))) FILTER (WHERE is_too_far) AS too_far,
            count(added) > count(x) AS wild
        FROM moved GROUP BY rank, piece, header, kind
    )
    SELECT rank, CASE WHEN min(too_far) IS NULL AND NOT bool_or(wild)
            THEN ST_GeomFromWKB(string_agg(wkb, '' ORDER BY piece)) END,
        sum(added)::bigint, coalesce(string_agg(moves, ''), ''), min(too_far), bool_or(wild)
    FROM pieces GROUP BY rank;
END $$;

CREATE OR REPLACE FUNCTION apply_run(run_id bigint, geom geometry, max_distance float8 DEFAULT 100)
RETURNS geometry LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    moved record;
BEGIN
    IF ST_SRID(geom) NOT IN (0, _srid()) THEN
        RAISE 'The geometry has the SRID %, but the map has %.', ST_SRID(geom), _srid()
            USING HINT = 'Transform it first.';
    END IF;
    SELECT * INTO moved FROM _moved_geometries(run_id, ARRAY[geom], max_distance);
    IF moved.wild THEN
        RAISE 'The geometry has a coordinate that is no number, or too large for metres.';
    ELSIF moved.too_far IS NOT NULL THEN
        RAISE 'The vertex at % lies more than % m outside the map, so run % has no shift for it.',
            moved.too_far, max_distance, run_id
            USING HINT = 'With a larger max_distance it takes the shift of the nearest boundaries.';
    END IF;
    RETURN ST_SetSRID(moved.geom, ST_SRID(geom));
END $$;

COMMENT ON FUNCTION apply_run IS
    'Move any geometry by the shifts of a run, so that what lay on a boundary stays on it.';

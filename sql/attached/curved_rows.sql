-- A row of a curved type on the map's nodes and arcs, in its own structure.

-- For each vertex, whether it is the middle point of an arc.
CREATE OR REPLACE FUNCTION _middle_points(geom geometry)
RETURNS boolean[] LANGUAGE plpgsql IMMUTABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(
        SELECT kind % 1000 = _wkb('circularstring') AND rank % 2 = 0
        FROM _wkb_pieces(geom) WITH ORDINALITY, generate_series(1, length(vertices) / vertex_size) rank
        ORDER BY ordinality, rank);
END $$;

-- Three points in a line, with the middle one beyond an end. The least move would make them a vast circle.
CREATE OR REPLACE FUNCTION _has_endless_arc(curve geometry)
RETURNS boolean LANGUAGE plpgsql IMMUTABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM (
            SELECT is_middle, lag(geom) OVER path AS start, geom, lead(geom) OVER path AS "end"
            FROM ROWS FROM (ST_DumpPoints(curve), unnest(_middle_points(curve)))
                WITH ORDINALITY vertex(place, geom, is_middle, rank)
            WINDOW path AS (ORDER BY rank)) arcs
        WHERE is_middle AND least(ST_Distance(start, geom), ST_Distance(geom, "end")) > 0
            AND (_arc_through(start, geom, "end")).half IS NULL);
END $$;

-- The ranks among a feature's nodes between which a segment or an arc of its row lies. `halves` has
-- the half angle of the way to each node, and NULL where a path starts. Two ways may join the same
-- nodes, so the angle decides. Only an arc that fits may pass a corner of its own row.
CREATE OR REPLACE FUNCTION _stretch(
    node_ids bigint[], halves float8[], corner_ids bigint[], start_id bigint, end_id bigint, half float8,
    OUT first integer, OUT last integer
) LANGUAGE plpgsql IMMUTABLE SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    SELECT a, b INTO first, last
    FROM unnest(array_positions(node_ids, start_id)) a, array_position(node_ids, end_id, a + 1) b,
        LATERAL (SELECT count(one), abs(sum(one) - half) FROM unnest(halves[a + 1 : b]) one) way(pieces, misfit)
    WHERE pieces = b - a AND (misfit < abs(half) / 100 OR NOT node_ids[a + 1 : b - 1] && corner_ids)
    ORDER BY misfit, a LIMIT 1;
END $$;

-- Rounded as the corners of chords are, so that the direction of a ring cannot part two neighbours.
CREATE OR REPLACE FUNCTION _settled(place geometry)
RETURNS geometry LANGUAGE plpgsql IMMUTABLE SET search_path FROM CURRENT AS $$
DECLARE
    scale CONSTANT float8 := 10 ^ (_arc_rules() -> 'decimals')::integer;
BEGIN
    RETURN ST_Point(round(ST_X(place) * scale) / scale, round(ST_Y(place) * scale) / scale, ST_SRID(place));
END $$;

-- What stands between the ends of a row's arc once it lies on the map's pieces, which have these ends
-- and half angles. That is one middle point, unless a single arc would miss the pieces. It keeps its
-- share of the length, so that neighbours with the same one keep the same one. `on_node` is its
-- place if it is a node.
CREATE OR REPLACE FUNCTION _arc_on_pieces(
    given geometry[], own float8, ends geometry[], halves float8[], on_node geometry
) RETURNS geometry[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    pieces CONSTANT integer := cardinality(halves);
    shares float8[] := '{1}';
    piece integer := 1;
    passed float8 := 0;
    middle geometry;
    whole record;
BEGIN
    IF pieces > 1 THEN
        shares := ARRAY(
            SELECT sum(size) OVER (ORDER BY rank) / sum(size) OVER () FROM generate_series(1, pieces) rank,
                LATERAL (SELECT ST_Distance(ends[rank], ends[rank + 1]) / _sinc(halves[rank])) arc(size)
            ORDER BY rank);
        piece := least(width_bucket(own, shares) + 1, pieces);
        passed := coalesce(shares[piece - 1], 0);
    END IF;
    middle := coalesce(on_node, _settled(
        _place_at(ends[piece], ends[piece + 1], halves[piece], (own - passed) / (shares[piece] - passed))));
    IF pieces > 1 THEN
        whole := _arc_through(ends[1], middle, ends[pieces + 1]);
        IF whole.half IS NULL OR EXISTS (
            SELECT FROM generate_series(1, pieces) rank, unnest('{0.5, 1}'::float8[]) share,
                _foot_on_arc(ends[1], ends[pieces + 1], whole.half, whole.apex,
                    _place_at(ends[rank], ends[rank + 1], halves[rank], share)) foot
            WHERE distance > _row_tolerance())
        THEN
            RETURN ARRAY(
                SELECT _as_vertex(CASE WHEN along IS NULL THEN place ELSE _settled(place) END, model)
                FROM _cut_arc(given, own, ends, shares, halves));
        END IF;
    END IF;
    RETURN ARRAY[_as_vertex(middle, given[2])];
END $$;

-- As _row_geometry.
CREATE OR REPLACE FUNCTION _curved_row(shape row_shape, path_sizes integer[], node_ids bigint[], arcs float8[])
RETURNS geometry LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
DECLARE
    whole CONSTANT geometry := ST_GeomFromEWKB(shape.ewkb);
    ids CONSTANT bigint[] := shape.node_ids;
    halves float8[] := array_fill(0::float8, ARRAY[cardinality(node_ids)]);
    given geometry[];
    drawn geometry[];
    moved geometry[];
    corner_ids bigint[];
    has_other_nodes boolean;
    a integer := 1;  -- the ranks of a segment's or an arc's ends
    b integer;
    size integer;
    piece record;
    arc record;
    way record;
    inner_ids bigint[];
    points geometry[];
    wkb bytea := '';
BEGIN
    SELECT array_agg(geom ORDER BY rank), array_agg(in_map ORDER BY rank), array_agg(place ORDER BY rank),
        array_agg(id) FILTER (WHERE NOT is_middle)
    INTO given, drawn, moved, corner_ids
    FROM ROWS FROM (
        ST_DumpPoints(whole), ST_DumpPoints(_in_map_crs(whole)), unnest(ids), unnest(_middle_points(whole))
    ) WITH ORDINALITY vertex(path, geom, same_path, in_map, id, is_middle, rank),
        _moved_vertex(id, in_map, shape.version_id);
    has_other_nodes := NOT node_ids <@ corner_ids;
    FOR arc IN SELECT * FROM _arcs_in(arcs) LOOP
        halves[arc.rank] := arc.half_angle;
    END LOOP;
    FOREACH size IN ARRAY path_sizes LOOP
        halves[a] := NULL;
        a := a + size;
    END LOOP;

    b := 0;
    FOR piece IN SELECT *, 1 + (kind % 1000 = _wkb('circularstring'))::integer AS step FROM _wkb_pieces(whole) LOOP
        wkb := wkb || piece.header;
        CONTINUE WHEN piece.vertices IS NULL;
        b := b + 1;
        points := ARRAY[coalesce(_as_vertex(moved[b], given[b]), given[b])];
        FOR segment IN 1 .. (length(piece.vertices) / piece.vertex_size - 1) / piece.step LOOP
            a := b;
            b := b + piece.step;
            IF piece.step = 2 THEN
                arc := _arc_through(drawn[a], drawn[a + 1], drawn[b]);
                way := _stretch(node_ids, halves, corner_ids, ids[a], ids[b], arc.half);
                inner_ids := coalesce(node_ids[way.first + 1 : way.last - 1], '{}');
                IF arc.half IS NULL OR ids[a] = ids[b] AND (ids[a + 1] = ids[a] OR way.first IS NULL) THEN
                    -- It is no arc to the map.
                    points := points || coalesce(_as_vertex(moved[a + 1], given[a + 1]), given[a + 1]);
                ELSIF moved[a] IS NULL AND moved[b] IS NULL AND NOT EXISTS (
                    SELECT FROM unnest(_points(inner_ids), _points_at(inner_ids, shape.version_id, NULL)) node(now, was)
                    WHERE ST_AsBinary(now) IS DISTINCT FROM ST_AsBinary(was)
                        AND (was IS NOT NULL OR (_foot_on_arc(drawn[a], drawn[b], arc.half, arc.apex, now)).distance
                            > _row_tolerance()))
                THEN
                    points := points || given[a + 1];
                ELSIF way.first IS NULL THEN  -- the map has dropped it, as it does a spike
                    points := points || _as_vertex(_place_at(
                        coalesce(moved[a], drawn[a]), coalesce(moved[b], drawn[b]), arc.half, arc.own), given[a + 1]);
                ELSE
                    points := points || _arc_on_pieces(
                        given[a:b], arc.own, _points(node_ids[way.first : way.last]), halves[way.first + 1 : way.last],
                        CASE WHEN ids[a + 1] = ANY (inner_ids) THEN (_points(ids[a + 1 : a + 1]))[1] END);
                END IF;
            ELSIF has_other_nodes AND ids[a] <> ids[b] THEN
                way := _stretch(node_ids, halves, corner_ids, ids[a], ids[b], 0);
                IF way.last > way.first + 1 THEN
                    points := points || ARRAY(
                        SELECT _as_vertex(place, ST_LineInterpolatePoint(ST_MakeLine(given[a:b]), along))
                        FROM _missed_nodes(node_ids[way.first : way.last]) ORDER BY step);
                END IF;
            END IF;
            points := points || coalesce(_as_vertex(moved[b], given[b]), given[b]);
        END LOOP;
        wkb := wkb || int4send(cardinality(points)) || (
            SELECT string_agg(substr(ST_AsBinary(one, 'XDR'), 6), '' ORDER BY ordinality)
            FROM unnest(points) WITH ORDINALITY one);
    END LOOP;
    RETURN ST_SetSRID(ST_GeomFromWKB(wkb), ST_SRID(whole));
END $$;

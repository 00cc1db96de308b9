-- A row's own geometry, and where the map's nodes put it.

-- That of a sync: a vertex snaps to a node so near.
CREATE OR REPLACE FUNCTION _row_tolerance() RETURNS float8 LANGUAGE sql IMMUTABLE RETURN 0.001;

CREATE OR REPLACE FUNCTION _is_at(one geometry, other geometry) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN ST_Distance(one, other) <= 1.001 * _row_tolerance();

-- A geometry with no SRID is in the map's CRS.
CREATE OR REPLACE FUNCTION _in_map_crs(geom geometry) RETURNS geometry LANGUAGE sql STABLE
RETURN ST_Transform(ST_SetSRID(ST_Force2D(geom), coalesce(nullif(ST_SRID(geom), 0), _srid())), _srid());

CREATE OR REPLACE FUNCTION _is_curved(geom geometry) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN ST_GeometryType(geom)
    IN ('ST_CircularString', 'ST_CompoundCurve', 'ST_CurvePolygon', 'ST_MultiCurve', 'ST_MultiSurface');

-- As row_shape.node_ids.
CREATE OR REPLACE FUNCTION _nodes_of_vertices(drawn geometry, node_ids bigint[])
RETURNS bigint[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_nestloop = off SET jit = off AS $$
BEGIN
    RETURN ARRAY(
        WITH nodes AS MATERIALIZED (SELECT * FROM unnest(node_ids, _points(node_ids)) given(id, place))
        SELECT coalesce(cell.id, (
            SELECT CASE WHEN _is_at(place, geom) THEN id ELSE -id END FROM nodes
            ORDER BY ST_Distance(place, geom), id LIMIT 1))
        FROM ST_DumpPoints(drawn) WITH ORDINALITY LEFT JOIN (  -- most are found without a search
            SELECT round(ST_X(place) * 1e5) AS x, round(ST_Y(place) * 1e5) AS y, min(id) AS id
            FROM nodes GROUP BY 1, 2
        ) cell ON (x, y) = (round(ST_X(geom) * 1e5), round(ST_Y(geom) * 1e5))
        ORDER BY ordinality);
END $$;

-- The columns of that name in row_shape and attached_row. `joined` is the geometry in the map's CRS,
-- if it was put on nodes that a run had moved.
CREATE OR REPLACE FUNCTION _row_on_nodes(
    drawn_id bigint, given geometry, joined geometry,
    OUT node_ids bigint[], OUT plain_size integer, OUT snapped_ids bigint[]
) LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
DECLARE
    may_be_plain CONSTANT boolean := ST_SRID(given) IN (0, _srid()) AND ST_Zmflag(given) = 0 AND joined IS NULL
        AND NOT _is_curved(given);
    nodes bigint[];
    drawn geometry;
BEGIN
    SELECT f.node_ids,
        coalesce(polygons, lines, CASE WHEN geometry_type = _wkb('point') THEN (_points(f.node_ids))[1] END)
    INTO nodes, drawn FROM _drawn_features() f WHERE id = drawn_id;
    node_ids := nodes;
    IF may_be_plain AND ST_AsBinary(ST_Multi(given)) = ST_AsBinary(ST_Multi(drawn)) THEN
        plain_size := cardinality(nodes);
    ELSIF nodes <> '{}' THEN
        node_ids := _nodes_of_vertices(coalesce(joined, _in_map_crs(given)), nodes);
        IF may_be_plain AND node_ids = nodes AND drawn IS NOT NULL THEN
            plain_size := cardinality(nodes);
            snapped_ids := ARRAY(
                SELECT id FROM ROWS FROM (ST_DumpPoints(given), unnest(_points(nodes)), unnest(nodes))
                    vertex(path, geom, place, id)
                WHERE ST_AsBinary(geom) <> ST_AsBinary(place));
        END IF;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _any_in_place(node_ids bigint[], since_id integer)
RETURNS boolean LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM unnest(_points(node_ids), _points_at(node_ids, since_id, NULL)) places(now, was)
        WHERE ST_AsBinary(now) = ST_AsBinary(was));
END $$;

-- A place in the map as a vertex of a row, in the SRID and with the Z and M of `model`.
CREATE OR REPLACE FUNCTION _as_vertex(place geometry, model geometry)
RETURNS geometry LANGUAGE plpgsql IMMUTABLE STRICT SET search_path FROM CURRENT AS $$
BEGIN
    IF ST_SRID(model) <> 0 THEN
        place := ST_Transform(place, ST_SRID(model));
    END IF;
    RETURN ST_SetSRID(CASE ST_Zmflag(model)
        WHEN 0 THEN place
        WHEN 1 THEN ST_MakePointM(ST_X(place), ST_Y(place), ST_M(model))
        WHEN 2 THEN ST_MakePoint(ST_X(place), ST_Y(place), ST_Z(model))
        ELSE ST_MakePoint(ST_X(place), ST_Y(place), ST_Z(model), ST_M(model)) END, ST_SRID(model));
END $$;

-- Where a row's vertex is in the map now, which a sync found at `drawn`. NULL if its node is where it
-- was then, so that it keeps every bit.
CREATE OR REPLACE FUNCTION _moved_vertex(node_id bigint, drawn geometry, since_id integer)
RETURNS TABLE (place geometry) LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN ST_AsBinary(now) = ST_AsBinary(was) THEN NULL WHEN $1 > 0 THEN now
        ELSE ST_Translate(drawn, ST_X(now) - ST_X(was), ST_Y(now) - ST_Y(was)) END
    FROM (SELECT (SELECT geom FROM geoadjust.node WHERE id = abs($1)) OFFSET 0) now_(now),
        LATERAL (SELECT CASE WHEN $1 < 0 OR geoadjust._is_at(drawn, now)
            THEN (geoadjust._points_at(ARRAY[abs($1)], since_id, NULL))[1] END OFFSET 0) then_(was)
$$;

-- The nodes that a straight segment from the first to the last would miss by more than the tolerance.
CREATE OR REPLACE FUNCTION _missed_nodes(node_ids bigint[])
RETURNS TABLE (step integer, place geometry, along float8) LANGUAGE sql STABLE AS $$
    SELECT path[1], geom, ST_LineLocatePoint(ST_MakeLine(ST_StartPoint(line), ST_EndPoint(line)), geom)
    FROM ST_Simplify(ST_MakeLine(geoadjust._points(node_ids)), geoadjust._row_tolerance(), true) line,
        ST_DumpPoints(line)
    WHERE path[1] BETWEEN 2 AND ST_NPoints(line) - 1
$$;

-- Those among the nodes that a feature has between two of its row's own vertices.
CREATE OR REPLACE FUNCTION _vertices_to_add(own_ids bigint[], node_ids bigint[])
RETURNS TABLE (start_id bigint, end_id bigint, step integer, place geometry, along float8)
LANGUAGE sql STABLE AS $$
    WITH walk AS (
        SELECT id, rank, count(*) FILTER (WHERE id IN (SELECT unnest(own_ids))) OVER (ORDER BY rank) AS stretch
        FROM unnest(node_ids) WITH ORDINALITY given(id, rank)
    ), stretches AS (
        SELECT ids, lead(ids[1]) OVER (ORDER BY stretch) AS end_id
        FROM (SELECT stretch, array_agg(id ORDER BY rank) AS ids FROM walk GROUP BY stretch) grouped
    )
    SELECT ids[1], end_id, bend.*
    FROM (SELECT * FROM stretches WHERE cardinality(ids) > 1 OFFSET 0) noded, geoadjust._missed_nodes(ids || end_id) bend
$$;

-- The row's own vertices on their nodes. The other arguments are columns of its feature.
CREATE OR REPLACE FUNCTION _row_geometry(
    shape row_shape, kind smallint, path_sizes integer[], node_ids bigint[], arcs float8[]
) RETURNS geometry LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
DECLARE
    given CONSTANT geometry := ST_GeomFromEWKB(shape.ewkb);
BEGIN
    IF node_ids = '{}' THEN
        RETURN given;
    ELSIF _is_curved(given) THEN
        RETURN _curved_row(shape, path_sizes, node_ids, arcs);
    END IF;
    RETURN (
        WITH own AS MATERIALIZED (
            SELECT rank, path[:cardinality(path) - 1] AS path, id, geom, drawn,
                lead(id) OVER (ORDER BY rank) AS next_id, lead(geom) OVER (ORDER BY rank) AS next_geom
            FROM ROWS FROM (ST_DumpPoints(given), ST_DumpPoints(_in_map_crs(given)), unnest(shape.node_ids))
                WITH ORDINALITY vertex(path, geom, same_path, drawn, id, rank)
        ), vertices AS (
            SELECT rank, 0 AS step, path, coalesce(_as_vertex(place, geom), geom) AS geom
            FROM own, _moved_vertex(id, drawn, shape.version_id)
            UNION ALL
            SELECT rank, step, path,
                _as_vertex(added.place, ST_LineInterpolatePoint(ST_MakeLine(geom, next_geom), along))
            FROM _vertices_to_add(shape.node_ids, node_ids) added
            JOIN own ON (id, next_id) = (start_id, end_id)
            WHERE NOT node_ids = shape.node_ids
        )
        SELECT _shape(kind, array_agg(CASE WHEN ST_IsCollection(given) THEN path[1] ELSE 1 END ORDER BY path),
            array_agg(size ORDER BY path), (SELECT array_agg(geom ORDER BY rank, step) FROM vertices))
        FROM (SELECT path, count(*)::integer AS size FROM vertices GROUP BY path) paths);
END $$;

-- GEOS would draw arcs far too coarsely.
CREATE OR REPLACE FUNCTION _finely_drawn(geom geometry) RETURNS geometry LANGUAGE sql IMMUTABLE
RETURN CASE WHEN _is_curved(geom) THEN ST_CurveToLine(geom, _row_tolerance() / 4, 1, 1) ELSE geom END;

-- A vertex snaps, and its segments may then bend to junctions.
CREATE OR REPLACE FUNCTION _is_alike(one geometry, other geometry) RETURNS boolean LANGUAGE sql STABLE
RETURN CASE WHEN ST_AsBinary(one) = ST_AsBinary(other) THEN true
    ELSE ST_HausdorffDistance(_finely_drawn(one), _finely_drawn(other)) <= 3 * _row_tolerance() END;

-- Judged by the feature alone, unless the row has vertices that the map has dropped, or an arc for
-- which the map has taken a neighbour's and which no run has moved yet.
CREATE OR REPLACE FUNCTION _lies_on_its_feature(geom geometry, known attached_row)
RETURNS boolean LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN (
        SELECT CASE WHEN f.node_ids = '{}' THEN ST_IsEmpty(geom) IS NOT false
            WHEN (_is_curved(geom) OR 0 < ALL (s.node_ids)) AND _is_alike(_in_map_crs(geom),
                _shape(geometry_type, path_parts, path_sizes, _points(f.node_ids), NULL, arcs)) THEN true
            WHEN cardinality(arcs) > 0 AND _any_in_place(f.node_ids, s.version_id) OR EXISTS (
                SELECT FROM unnest(s.node_ids, _middle_points(ST_GeomFromEWKB(ewkb))) vertex(id, is_middle)
                WHERE vertex.id < 0 AND NOT is_middle)
            THEN _is_alike(_in_map_crs(geom),
                _in_map_crs(_row_geometry(s, geometry_type, path_sizes, f.node_ids, arcs)))
            ELSE false END
        FROM feature f, row_shape s
        WHERE f.id = known.feature_id AND (s.feature_id, s.version_id) = (f.id, known.shape_version_id));
END $$;

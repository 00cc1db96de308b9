-- The invariants of the graph, and that the history reproduces the map. No rows means all hold.

CREATE OR REPLACE FUNCTION _segments(path_sizes integer[], node_ids bigint[])
RETURNS TABLE (start_node_id bigint, end_node_id bigint) LANGUAGE sql IMMUTABLE ROWS 20 AS $$
    -- No subscripts: each would read and unpack the whole of a long array again.
    SELECT start_id, end_id
    FROM unnest(node_ids, node_ids[2:], ARRAY(
        SELECT generate_series(1, size) < size FROM unnest(path_sizes) size
    )) step(start_id, end_id, in_one_path)
    WHERE in_one_path
$$;

CREATE OR REPLACE FUNCTION _meet_between_nodes(
    a_start bigint, a_end bigint, a geometry, b_start bigint, b_end bigint, b geometry
) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN a_start IN (b_start, b_end) OR a_end IN (b_start, b_end)
    THEN (a_start, a_end) = (b_start, b_end) AND ST_OrderingEquals(a, b) ELSE ST_Intersects(a, b) END;

-- Python and SQL may differ in the last bit of a sine, and so in the last digit of an arc's chords.
CREATE OR REPLACE FUNCTION _is_drawn_as(stored geometry, drawn geometry, arcs float8[])
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN ST_AsBinary(stored) IS NOT DISTINCT FROM ST_AsBinary(drawn) THEN true
    WHEN cardinality(arcs) > 0 THEN ST_HausdorffDistance(stored, drawn) < 1e-6 ELSE false END IS true;

-- An arc may overlap the edge that it meets by a sliver, which GEOS takes for a fault.
CREATE OR REPLACE FUNCTION _is_valid_face(drawn geometry, arcs float8[])
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN ST_IsValid(drawn) THEN ST_IsPolygonCCW(drawn) WHEN arcs IS NULL THEN false
    ELSE ST_Area(ST_MakeValid(drawn)) - ST_Area(drawn)
        < (_arc_rules() -> 'largest_overlap')::float8 * ST_Perimeter(drawn) / 2 END;

-- The edges with their boxes, and a key for the square of 64 m in which each box begins.
CREATE OR REPLACE FUNCTION _boxed_edges() RETURNS TABLE (
    id bigint, start_node_id bigint, end_node_id bigint, geom geometry,
    west float8, south float8, east float8, north float8, cell float8
) LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT id, start_node_id, end_node_id, geom, ST_XMin(geom), ST_YMin(geom), ST_XMax(geom), ST_YMax(geom),
        floor(ST_XMin(geom) / 64) * 1e7 + floor(ST_YMin(geom) / 64)
    FROM geoadjust.current_edges
$$;

-- As _points, but inlined, and without the nodes that do not exist.
CREATE OR REPLACE FUNCTION _found_points(node_ids bigint[])
RETURNS TABLE (points geometry[]) LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT coalesce(array_agg(geom), '{}') FROM (SELECT unnest(node_ids) AS wanted) ids,
        LATERAL (SELECT geom FROM geoadjust.node WHERE id = wanted OFFSET 0) found
$$;

-- The checks come in four groups, whose COST makes the planner give them to several processes.
CREATE OR REPLACE FUNCTION _history_violations()
RETURNS TABLE (invariant text, detail text, geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE COST 1e7 ROWS 1 SET search_path FROM CURRENT AS $$
    WITH latest AS (
        SELECT DISTINCT ON (node_id) * FROM _history() ORDER BY node_id DESC, version_id DESC
    )
    SELECT 'history', format('node %s is not as its history says', coalesce(n.id, h.node_id)),
        coalesce(n.geom, h.geom)
    FROM node n FULL JOIN (SELECT * FROM latest WHERE geom IS NOT NULL) h ON h.node_id = n.id
    WHERE (ST_AsBinary(n.geom), n.survey_id, n.number, n.version_id, n.position_error)
        IS DISTINCT FROM (ST_AsBinary(h.geom), h.survey_id, h.number, h.version_id, h.position_error)
        OR n.change_id <> (SELECT change_id FROM version WHERE id = n.version_id)

    UNION ALL
    SELECT 'history', format('version %s moves node %s from where it was not', id, node_id), geom
    FROM (
        SELECT v.id, node_id, geom, old_geom, lag(geom) OVER (PARTITION BY node_id ORDER BY v.id)
        FROM position_history JOIN version v USING (change_id) WHERE changed
    ) step
    WHERE ST_AsBinary(old_geom) IS DISTINCT FROM ST_AsBinary(lag)

    UNION ALL
    SELECT 'history', format('version %s is missing', wanted), NULL
    FROM generate_series(
        1, greatest(current_version(), (SELECT _version_of(min(change_id)) FROM position_history),
            (SELECT max(version_id) FROM node))) wanted
    WHERE NOT EXISTS (SELECT FROM version WHERE id = wanted)

    UNION ALL
    SELECT 'history', format('survey %s is not in the epoch that its history says', s.name), NULL
    FROM survey s
    WHERE s.adjusted AND s.epoch_id IS DISTINCT FROM (
        SELECT new_epoch_id FROM survey_history WHERE survey_id = s.id
        ORDER BY version_id DESC LIMIT 1)
$$;

CREATE OR REPLACE FUNCTION _shape_violations()
RETURNS TABLE (invariant text, detail text, geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE COST 1e7 ROWS 1 SET search_path FROM CURRENT AS $$
    SELECT 'references', format('node %s names a survey that does not exist', n.id), n.geom
    FROM node n LEFT JOIN survey s ON s.id = n.survey_id
    WHERE n.survey_id IS NOT NULL AND s.id IS NULL

    UNION ALL
    SELECT 'references', format('edge %s names a face that does not exist', e.id),
        ST_StartPoint(e.geom)
    FROM current_edges e CROSS JOIN LATERAL (VALUES (left_face_id), (right_face_id)) side(face_id)
    LEFT JOIN face f ON f.id = side.face_id
    WHERE side.face_id IS NOT NULL AND f.id IS NULL

    UNION ALL
    SELECT 'references', format('edge %s is in the map twice', id), NULL
    FROM current_edges GROUP BY id HAVING count(*) > 1

    UNION ALL
    SELECT 'references', format('feature %s is drawn twice', id), NULL
    FROM _drawn_features() GROUP BY id HAVING count(*) > 1

    UNION ALL
    SELECT 'geometry', format('edge %s does not run between its nodes', e.id), ST_StartPoint(e.geom)
    FROM (
        SELECT e.id, e.geom, arcs, CASE WHEN a.id IS NOT NULL AND b.id IS NOT NULL
            THEN _edge_line(a.geom, b.geom, arcs) END AS drawn
        FROM _current_edges e LEFT JOIN node a ON a.id = e.start_node_id LEFT JOIN node b ON b.id = e.end_node_id
        OFFSET 0) e
    WHERE drawn IS NULL OR NOT _is_drawn_as(geom, drawn, arcs)

    UNION ALL
    SELECT 'geometry', format('face %s does not follow its nodes, or is not valid', id),
        ST_StartPoint(ST_ExteriorRing(geom))
    FROM _current_faces, _found_points(node_ids)
    WHERE CASE WHEN cardinality(points) < cardinality(node_ids) THEN true
        ELSE NOT (_is_drawn_as(geom, _shape(_wkb('polygon'), NULL, path_sizes, points, NULL, arcs), arcs)
            AND _is_valid_face(geom, arcs)) END

    UNION ALL
    SELECT 'geometry', format('feature %s does not follow its nodes', id), (_points(node_ids))[1]
    FROM _drawn_features(), _found_points(node_ids)
    WHERE CASE WHEN cardinality(points) < cardinality(node_ids) THEN true
        WHEN _is_polygon(geometry_type) OR _is_line(geometry_type) THEN NOT _is_drawn_as(
            coalesce(polygons, lines), _shape(
                CASE WHEN _is_line(geometry_type) THEN _wkb('multilinestring') ELSE _wkb('multipolygon') END,
                path_parts, path_sizes, points, NULL, arcs), arcs)
        ELSE coalesce(polygons, lines) IS NOT NULL END
$$;

-- The edges of a cell share one search, which costs far more than comparing their boxes.
CREATE OR REPLACE FUNCTION _crossing_violations()
RETURNS TABLE (invariant text, detail text, geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE COST 1e7 ROWS 1 SET search_path FROM CURRENT AS $$
    SELECT 'planarity', format('edges %s and %s meet between nodes', a.id, b.id),
        ST_ClosestPoint(a.geom, b.geom)
    FROM (SELECT * FROM _boxed_edges() OFFSET 0) a JOIN (
        SELECT cells.cell, id, start_node_id, end_node_id, geom, west, south, east, north FROM (
            SELECT cell, ST_Extent(geom)::geometry AS box FROM _boxed_edges() GROUP BY cell
        ) cells, LATERAL (SELECT * FROM _boxed_edges() WHERE geom && box OFFSET 0) near OFFSET 0
    ) b ON a.cell = b.cell AND a.id < b.id
        AND a.west <= b.east AND b.west <= a.east AND a.south <= b.north AND b.south <= a.north
    WHERE _meet_between_nodes(a.start_node_id, a.end_node_id, a.geom, b.start_node_id, b.end_node_id, b.geom)
$$;

CREATE OR REPLACE FUNCTION _path_violations()
RETURNS TABLE (invariant text, detail text, geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE COST 1e7 ROWS 1 SET search_path FROM CURRENT AS $$
    SELECT 'faces', format('face %s and the edge from node %s to %s disagree on what lies left',
        face_id, start_node_id, end_node_id), (SELECT geom FROM node WHERE id = start_node_id)
    FROM (
        SELECT f.id AS face_id, s.* FROM face f, _segments(f.path_sizes, f.node_ids) s
    ) ring FULL JOIN (
        SELECT side.* FROM current_edges, LATERAL (VALUES
            (left_face_id, start_node_id, end_node_id), (right_face_id, end_node_id, start_node_id)
        ) side(face_id, start_node_id, end_node_id)
        WHERE side.face_id IS NOT NULL AND left_face_id IS DISTINCT FROM right_face_id
    ) side USING (face_id, start_node_id, end_node_id)
    WHERE ring.face_id IS NULL OR side.face_id IS NULL

    UNION ALL
    SELECT 'features', format('feature %s has a segment that is no edge', f.id),
        (SELECT geom FROM node WHERE id = s.start_node_id)
    FROM feature f CROSS JOIN LATERAL _segments(f.path_sizes, f.node_ids) s
    LEFT JOIN current_edges e ON e.start_node_id = least(s.start_node_id, s.end_node_id)
        AND e.end_node_id = greatest(s.start_node_id, s.end_node_id)
    WHERE e.id IS NULL AND f.layer_id NOT IN (SELECT id FROM layer WHERE role = 'riding')

    UNION ALL
    SELECT 'features', format('node %s rides, but is not one riding feature''s own', id), geom
    FROM (
        SELECT node_id AS id, count(DISTINCT f.id) AS owners, bool_and(l.role = 'riding') AS rides
        FROM feature f JOIN layer l ON l.id = f.layer_id, unnest(f.node_ids) node_id
        WHERE l.role = 'riding' OR node_id <@ (SELECT _riding_nodes()) GROUP BY node_id
    ) used FULL JOIN (
        SELECT id, true AS listed FROM node WHERE id <@ (SELECT _riding_nodes())
    ) riding USING (id) LEFT JOIN node USING (id)
    WHERE (listed AND rides AND owners = 1 AND survey_id IS NULL AND number IS NULL) IS NOT true
$$;

CREATE OR REPLACE FUNCTION verify()
RETURNS TABLE (invariant text, detail text, geom geometry)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET client_min_messages = warning SET jit = off
AS $$
BEGIN
    RETURN QUERY SELECT one.invariant, one.detail, one.geom FROM (
        SELECT 1, * FROM _history_violations() WITH ORDINALITY
        UNION ALL SELECT 2, * FROM _shape_violations() WITH ORDINALITY
        UNION ALL SELECT 3, * FROM _crossing_violations() WITH ORDINALITY
        UNION ALL SELECT 4, * FROM _path_violations() WITH ORDINALITY
    ) one(part) ORDER BY part, ordinality;
    -- Apart, or it would keep the others from running in parallel.
    RETURN QUERY SELECT 'tables', * FROM _table_violations();
END $$;

COMMENT ON FUNCTION verify IS
'One row for each broken invariant of the graph, its history or the attached tables.';

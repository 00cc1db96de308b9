-- The parcels' boundaries, cut into straight lines. These functions give the rows of the temporary
-- tables of propose_shapes, and each reads those that came before it.

-- shape_ring: each edge of each parcel's rings. A margin shows how lines go on past the area.
CREATE OR REPLACE FUNCTION _ring_edges(within geometry)
RETURNS TABLE (parcel_id bigint, part integer, start_id bigint, end_id bigint, held boolean)
LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT f.id, e.part, e.start_id, e.end_id,
        f.legal OR e.start_id = ANY (_arc_nodes(f.node_ids, f.arcs))
    FROM (
        SELECT id, layer_id, legal, node_ids, path_sizes, path_parts, arcs FROM feature
        WHERE within IS NULL AND _is_polygon(geometry_type)
        UNION ALL SELECT id, layer_id, legal, node_ids, path_sizes, path_parts, arcs FROM _drawn_features()
        WHERE within IS NOT NULL AND ST_DWithin(polygons, within, 100)
    ) f JOIN layer l ON l.id = f.layer_id, unnest(f.node_ids, f.node_ids[2:], ARRAY(
        SELECT CASE WHEN i < size THEN part END
        FROM unnest(f.path_sizes, f.path_parts) WITH ORDINALITY ring(size, part, rank),
            generate_series(1, size) i ORDER BY rank, i)) e(start_id, end_id, part)
    WHERE l.role = 'parcel' AND e.part IS NOT NULL AND e.start_id <> e.end_id
$$;

-- shape_node. A held node is fixed, ends an arc, or bounds an area that runs keep.
CREATE OR REPLACE FUNCTION _ring_nodes(within geometry)
RETURNS TABLE (id bigint, geom geometry, inside boolean, held boolean, position_error float8)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT n.id, n.geom::geometry, within IS NULL OR ST_Intersects(within, n.geom), r.held OR EXISTS (
            SELECT FROM condition_node named JOIN condition c ON c.id = named.condition_id
            WHERE named.node_id = n.id AND c.kind IN ('fixed', 'area')),
        n.position_error
    FROM (SELECT start_id, bool_or(ring.held) AS held FROM pg_temp.shape_ring ring GROUP BY 1 ORDER BY 1) r,
        LATERAL (SELECT * FROM node WHERE node.id = r.start_id OFFSET 0) n;
END $$;

-- shape_edge: each edge in both directions, with the node to which its boundary runs on. Two edges
-- run on if each is the other's straightest way, and they turn by less than 30 gon.
CREATE OR REPLACE FUNCTION _onward_edges()
RETURNS TABLE (start_id bigint, end_id bigint, next_id bigint, junction boolean)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH arm AS MATERIALIZED (
        SELECT node_id, far_id, ST_Azimuth(n.geom, far.geom) AS bearing,
            count(*) OVER (PARTITION BY node_id) > 2 AS junction
        FROM (
            SELECT start_id, end_id FROM pg_temp.shape_ring
            UNION SELECT end_id, start_id FROM pg_temp.shape_ring) e(node_id, far_id)
        JOIN pg_temp.shape_node n ON n.id = node_id JOIN pg_temp.shape_node far ON far.id = far_id
    ), way AS (
        SELECT node_id, one.far_id, other.far_id AS next_id,
            row_number() OVER (PARTITION BY node_id, one.far_id ORDER BY cosine, other.far_id)
            * row_number() OVER (PARTITION BY node_id, other.far_id ORDER BY cosine, one.far_id) AS rank
        FROM arm one JOIN arm other USING (node_id), LATERAL (
            SELECT cos(abs(one.bearing - other.bearing))) angle(cosine)
        WHERE cosine < -cos(30 * pi() / 200)
    )
    SELECT arm.far_id, arm.node_id, way.next_id, arm.junction
    FROM arm LEFT JOIN way ON (way.node_id, way.far_id, way.rank) = (arm.node_id, arm.far_id, 1);
END $$;

-- Each boundary as far as it runs on, once. A closed curve has no start, and no straight line.
CREATE OR REPLACE FUNCTION _courses()
RETURNS TABLE (id bigint, node_ids bigint[], points geometry[], junctions boolean[])
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH RECURSIVE walk AS (
        SELECT row_number() OVER (ORDER BY end_id, start_id) AS course, 1 AS rank,
            end_id AS node_id, start_id AS next_id, junction
        FROM pg_temp.shape_edge WHERE next_id IS NULL
        UNION ALL
        SELECT course, rank + 1, e.end_id, e.next_id, e.junction FROM walk, LATERAL (
            SELECT * FROM pg_temp.shape_edge e
            WHERE (e.start_id, e.end_id) = (walk.node_id, walk.next_id) OFFSET 0) e
    )
    SELECT * FROM (
        SELECT course, array_agg(node_id ORDER BY rank) AS ids, array_agg(geom ORDER BY rank),
            array_agg(junction ORDER BY rank)
        FROM walk JOIN pg_temp.shape_node n ON n.id = node_id GROUP BY course) walked
    WHERE ids[:2] < ARRAY[ids[cardinality(ids)], ids[cardinality(ids) - 1]];
END $$;

-- shape_line: the straight stretches, and each other edge as a line of its own.
CREATE OR REPLACE FUNCTION _boundary_lines(noise float8, junction_limit float8, other_limit float8)
RETURNS TABLE (course_id bigint, node_ids bigint[], points geometry[], bearing float8, weight float8)
LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT c.id, c.node_ids[first : last], c.points[first : last], fit.bearing, fit.weight
    FROM _courses() c, LATERAL (
        WITH stretch AS (
            SELECT * FROM _straight_stretches(c.points, c.junctions, noise, junction_limit, other_limit)
            WHERE cardinality(c.points) > 2)
        TABLE stretch UNION ALL
        SELECT i, i + 1 FROM generate_series(1, cardinality(c.points) - 1) i
        WHERE NOT EXISTS (SELECT FROM stretch WHERE i >= first AND i < last)
    ) line, _line_fit(c.points[first : last], noise) fit
$$;

-- The lines that have an edge of this path.
CREATE OR REPLACE FUNCTION _lines_along(path bigint[])
RETURNS SETOF integer LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    SELECT DISTINCT line_id FROM pg_temp.shape_step WHERE start_id = ANY (path) AND end_id = ANY (path);
END $$;

-- shape_step: the nodes of each line, each with the next one. The last has none.
CREATE OR REPLACE FUNCTION _line_steps()
RETURNS TABLE (line_id integer, rank integer, start_id bigint, end_id bigint)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT l.id, step.rank::integer, step.start_id, step.end_id
    FROM pg_temp.shape_line l,
        unnest(l.node_ids, l.node_ids[2:]) WITH ORDINALITY step(start_id, end_id, rank);
END $$;

-- A run's shift at any place, from the map as the run found it.
--
-- A place takes the weighted mean of the shifts at its feet on the nearest edges of its own face,
-- so on an edge the shift is linear between the ends, and on an arc it is that of the similarity
-- which the ends give. Each is first carried from the foot to the place by the face's mean gradient,
-- so a turn or a change of scale comes out exactly.

-- A node's place before the run, and its shift.
CREATE OR REPLACE FUNCTION _node_shift(run_id integer, base_id integer, node_id bigint)
RETURNS TABLE (x float8, y float8, east float8, north float8)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT ST_X(old_geom), ST_Y(old_geom), coalesce(ST_X(geom) - ST_X(old_geom), 0),
        coalesce(ST_Y(geom) - ST_Y(old_geom), 0)
    FROM (
        SELECT coalesce(p.old_geom, (geoadjust._points_at(ARRAY[$3], $2, NULL))[1]) AS old_geom, p.geom
        FROM (SELECT) one LEFT JOIN geoadjust.position_history p
            ON (p.change_id, p.node_id) = ($1, $3) OFFSET 0) node
$$;

-- The area, grown to hold what lay in it in this version, wherever it has been moved since. The
-- last term is for a long edge whose far end was moved. An arc may move twice as far as its ends.
CREATE OR REPLACE FUNCTION _with_drift(area geometry, base_id integer)
RETURNS geometry LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF base_id = current_version() THEN
        RETURN area;
    END IF;
    RETURN ST_Expand(area, 2 * (coalesce(
        sum(shift) FILTER (WHERE extent && ST_Expand(area, 2000)), 0) + coalesce(max(shift), 0)))
    FROM (SELECT extent, (summary ->> 'largest_shift')::float8 AS shift FROM version
          WHERE kind = 'run') runs;
END $$;

-- Each time that a node lay in the box, up to this version. Through the spatial index whatever the
-- statistics say, and without the nodes that only ride along.
CREATE OR REPLACE FUNCTION _nodes_until(base_id integer, box geometry)
RETURNS TABLE (node_id bigint, version_id integer, geom geometry) LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM (SELECT node_id, version_id, geom FROM geoadjust._history() WHERE geom && $2 OFFSET 0) h
    WHERE version_id <= $1 AND NOT node_id <@ (SELECT geoadjust._riding_nodes())
$$;

-- Those of them that lay there in this version.
CREATE OR REPLACE FUNCTION _nodes_then(base_id integer, box geometry)
RETURNS TABLE (id bigint, geom geometry) LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT node_id, geom FROM geoadjust._nodes_until($1, $2) h WHERE NOT EXISTS (
        SELECT FROM geoadjust._history() later WHERE later.node_id = h.node_id
            AND later.version_id > h.version_id AND later.version_id <= $1 OFFSET 0)
$$;

-- The edges of the run's map that a later version took out. They have no geometry to search by, but
-- most are ruled out by a face that the run drew away from the box.
CREATE OR REPLACE FUNCTION _retired_edges(
    run_id integer, base_id integer, later_id integer, box geometry)
RETURNS TABLE (start_id bigint, end_id bigint, left_id bigint, right_id bigint, half float8)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
#variable_conflict use_variable
DECLARE
    reached CONSTANT geometry := (
        SELECT ST_Expand(box, 2 * (summary ->> 'largest_shift')::float8) FROM run WHERE id = run_id);
    away CONSTANT int8multirange := _id_ranges(format($sql$
        SELECT id FROM retired_face f WHERE until_version_id = %s AND NOT (
            SELECT geom && $1 FROM run_face WHERE (run_id, face_id) = (%s, f.id)) $sql$,
        later_id, run_id), reached);
BEGIN
    RETURN QUERY SELECT start_node_id, end_node_id, left_face_id, right_face_id, _edge_half_angle(arcs)
    FROM retired_edge
    WHERE until_version_id = later_id AND version_id <= base_id
        AND (left_face_id <@ away OR right_face_id <@ away) IS NOT true;
END $$;

-- The edges that met a box before the run, and some more. A node on no edge is both ends of one.
CREATE OR REPLACE FUNCTION _shifted_edges(run_id integer, base_id integer, box geometry)
RETURNS TABLE (
    start_id bigint, end_id bigint, left_id bigint, right_id bigint, half float8,
    x0 float8, y0 float8, east0 float8, north0 float8,
    x1 float8, y1 float8, east1 float8, north1 float8)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_nestloop = off SET jit = off AS $$
DECLARE
    wider CONSTANT geometry := _with_drift(box, base_id);
BEGIN
    RETURN QUERY
    WITH edges AS MATERIALIZED (
        SELECT start_node_id, end_node_id, left_face_id, right_face_id, _edge_half_angle(arcs) FROM (
            SELECT * FROM _current_edges WHERE geom && wider OFFSET 0) e
        WHERE version_id <= base_id
        UNION ALL
        SELECT e.* FROM version v, _retired_edges(_shifted_edges.run_id, base_id, v.id, box) e
        WHERE v.id > base_id AND v.extent && wider AND v.kind <> 'run'
    ), ends AS MATERIALIZED (  -- as an array, so that NOT IN is always hashed
        SELECT ARRAY(SELECT start_node_id FROM edges UNION SELECT end_node_id FROM edges) AS ids
    ), lone AS MATERIALIZED (
        SELECT id FROM _nodes_then(base_id, box) WHERE id NOT IN (SELECT unnest(ids) FROM ends)
    ), nodes AS MATERIALIZED (
        SELECT * FROM (SELECT unnest(ids) FROM ends UNION ALL TABLE lone) wanted(id),
            _node_shift(run_id, base_id, id)
    )
    SELECT e.*, a.x, a.y, a.east, a.north, b.x, b.y, b.east, b.north
    FROM (SELECT * FROM edges UNION ALL SELECT id, id, NULL, NULL, 0 FROM lone) e
    JOIN nodes a ON a.id = start_node_id JOIN nodes b ON b.id = end_node_id;
END $$;

-- The sides of a face as the run found it, with the shifts of their ends. None if it has more nodes.
CREATE OR REPLACE FUNCTION _face_sides(run_id integer, base_id integer, face_id bigint, most_nodes integer)
RETURNS TABLE (
    rank bigint, half float8, x0 float8, y0 float8, east0 float8, north0 float8,
    x1 float8, y1 float8, east1 float8, north1 float8)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    WITH rings AS (
        SELECT path_sizes, node_ids, arcs FROM geoadjust.face WHERE id = $3 AND version_id <= $2
        UNION ALL SELECT path_sizes, node_ids, arcs FROM geoadjust.retired_face
        WHERE id = $3 AND version_id <= $2 AND until_version_id > $2
    ), sides AS (
        SELECT rank, lag(x) OVER along AS x0, lag(y) OVER along AS y0, lag(east) OVER along AS east0,
            lag(north) OVER along AS north0, x, y, east, north
        FROM rings, unnest(node_ids) WITH ORDINALITY corner(id, rank), geoadjust._node_shift($1, $2, id)
        WHERE cardinality(node_ids) <= $4 WINDOW along AS (ORDER BY rank)
    )
    SELECT rank, coalesce(half_angle, 0), x0, y0, east0, north0, x, y, east, north
    FROM sides LEFT JOIN geoadjust._arcs_in((SELECT arcs FROM rings)) USING (rank)
    WHERE rank > 1 AND rank NOT IN (  -- the step from one ring to the next
        SELECT 1 + sum(size) OVER (ORDER BY ring)
        FROM rings, unnest(path_sizes) WITH ORDINALITY sizes(size, ring))
$$;

-- Whether the face's rings wind around the place. An arc passes a place between it and its chord on
-- the other side than the chord does.
CREATE OR REPLACE FUNCTION _face_holds(run_id integer, base_id integer, face_id bigint, x float8, y float8)
RETURNS boolean LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_nestloop = on SET jit = off AS $$
BEGIN
    RETURN (
        SELECT sum(angle - CASE WHEN angle * sign(half) > pi() - abs(half) THEN 2 * pi() * sign(half) ELSE 0 END) > pi()
        FROM _face_sides(run_id, base_id, face_id, 1000000), atan2(
            (x0 - x) * (y1 - y) - (y0 - y) * (x1 - x), (x0 - x) * (x1 - x) + (y0 - y) * (y1 - y)) angle);
END $$;

-- The mean gradient of the shift over a face, from its rings by Green's theorem. A sliver's means
-- nothing, so it is held to 1 %. A vast face, such as a gap between districts, is not read.
-- The piece between an arc and its chord has the gradient of the arc's similarity.
CREATE OR REPLACE FUNCTION _mean_gradient(run_id integer, base_id integer, face_id bigint)
RETURNS TABLE (east_x float8, east_y float8, north_x float8, north_y float8)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    WITH sides AS (
        SELECT (x0 + x1) / 2 - first_value(x0) OVER (ORDER BY rank) AS x, (east0 + east1) / 2 AS east,
            (north0 + north1) / 2 AS north, x1 - x0 AS dx, y1 - y0 AS dy, east1 - east0 AS d_east,
            north1 - north0 AS d_north, geoadjust._segment_factor(half) AS factor
        FROM geoadjust._face_sides($1, $2, $3, 5000)
    ), sums AS (
        SELECT sum(x * dy - factor * (dx * dx + dy * dy)) AS area,
            sum(east * dy - stretch) AS ex, -sum(east * dx - turn) AS ey,
            sum(north * dy - turn) AS nx, -sum(north * dx + stretch) AS ny
        FROM sides, LATERAL (
            SELECT factor * (dx * d_east + dy * d_north), factor * (dx * d_north - dy * d_east)
        ) piece(stretch, turn)
    )
    SELECT ex / divisor, ey / divisor, nx / divisor, ny / divisor
    FROM sums, greatest(area, 100 * sqrt(ex * ex + ey * ey + nx * nx + ny * ny), 1e-12) divisor
$$;

CREATE OR REPLACE FUNCTION _box_of(xs float8[], ys float8[])
RETURNS box2d LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (SELECT ST_MakeBox2D(ST_Point(min(x), min(y)), ST_Point(max(x), max(y))) FROM unnest(xs, ys) place(x, y));
END $$;

-- For each place, what lies within the radius gives: its face, the distances to the nearest edge and
-- lone node, the mean shift at its feet, and the mean arm from the feet to it.
--
-- An edge's weight falls to zero at twice the least distance, which keeps the shift continuous. A
-- lone node's falls to zero at the nearest edge's distance, so it never acts across a boundary.
--
-- `near` has the columns of _shifted_edges as arrays. Their order is that of the sums, so that a place
-- gets the same shift, to the last bit, in any company.
CREATE OR REPLACE FUNCTION _mean_shifts(
    run_id integer, base_id integer, near record, xs float8[], ys float8[], radius float8
) RETURNS TABLE (
    x float8, y float8, face_id bigint, to_edge float8, to_lone float8,
    east float8, north float8, arm_x float8, arm_y float8)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_nestloop = off SET enable_mergejoin = off SET jit = off AS $$
#variable_conflict use_column
DECLARE
    overlap CONSTANT float8 := _arc_rules() -> 'largest_overlap';
    cell CONSTANT float8 := 3 * radius;
    box CONSTANT box2d := _box_of(xs, ys);
    west CONSTANT float8 := ST_XMin(box);
    south CONSTANT float8 := ST_YMin(box);
    width CONSTANT float8 := ST_XMax(box) - west;
    height CONSTANT float8 := ST_YMax(box) - south;
BEGIN
    RETURN QUERY
    WITH places AS MATERIALIZED (
        SELECT *, floor((x - west) / cell)::integer AS i, floor((y - south) / cell)::integer AS j
        FROM unnest(xs, ys) WITH ORDINALITY place(x, y, place)
    ), edges AS (  -- once for each cell of a grid that it comes near
        SELECT *, generate_series(
            floor(greatest(y_min - south, 0) / cell)::integer, floor(least(y_max - south, height) / cell)::integer) AS j
        FROM (
            SELECT *, generate_series(
                floor(greatest(x_min - west, 0) / cell)::integer, floor(least(x_max - west, width) / cell)::integer) AS i
            FROM (
                SELECT *, least(x0, x1) - around AS x_min, greatest(x0, x1) + around AS x_max,
                    least(y0, y1) - around AS y_min, greatest(y0, y1) + around AS y_max
                FROM (
                    SELECT *, x1 - x0 AS dx, y1 - y0 AS dy, radius + CASE WHEN half = 0 THEN 0
                        ELSE _bulge(sqrt((x1 - x0) ^ 2 + (y1 - y0) ^ 2), half) END AS around
                    FROM (
                        SELECT unnest(near.lone) AS lone, unnest(near.half) AS half, unnest(near.x0) AS x0,
                            unnest(near.y0) AS y0, unnest(near.x1) AS x1, unnest(near.y1) AS y1,
                            generate_series(1, cardinality(near.lone)) AS edge) given
                    OFFSET 0) margins OFFSET 0) boxes) columns
    ), feet AS MATERIALIZED (
        SELECT place, edge, lone, half, share, t, across, dx, dy, arm_x, arm_y, distance FROM (
            SELECT *, greatest(sqrt(arm_x * arm_x + arm_y * arm_y), 1e-12) AS distance FROM (
                SELECT *, (1 - t) * (x - x0) + t * (x - x1) + across * dy AS arm_x,
                    (1 - t) * (y - y0) + t * (y - y1) - across * dx AS arm_y
                FROM (
                    SELECT *, _along_at(half, share) AS t, _across_at(half, share) AS across FROM (
                        SELECT *, _nearest_share(half,
                            ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy + 1e-30),
                            ((y - y0) * dx - (x - x0) * dy) / (dx * dx + dy * dy + 1e-30)) AS share
                        FROM edges JOIN places USING (i, j)
                        WHERE x BETWEEN x_min AND x_max AND y BETWEEN y_min AND y_max
                        OFFSET 0) shares OFFSET 0) fractions OFFSET 0) arms) lengths
        WHERE distance <= radius
    ), nearest AS MATERIALIZED (
        SELECT place, min(distance) FILTER (WHERE NOT lone) AS to_edge, min(distance) FILTER (WHERE lone) AS to_lone
        FROM feet GROUP BY place
    ), close AS MATERIALIZED (  -- the feet that may count, where the radius is sure to hold them all
        SELECT * FROM (
            SELECT * FROM feet JOIN nearest USING (place)
            WHERE 2 * least(to_edge, to_lone) <= radius
                AND (distance < 2 * least(to_edge, to_lone) OR distance <= to_edge + overlap)
        ) foot JOIN (
            SELECT unnest(near.left_id) AS left_id, unnest(near.right_id) AS right_id,
                unnest(near.east0) AS east0, unnest(near.north0) AS north0, unnest(near.east1) AS east1,
                unnest(near.north1) AS north1, generate_series(1, cardinality(near.lone)) AS edge
        ) sides USING (edge)
    ), faced AS (
        -- Of the edges at a nearest corner, the one that faces the place tells its side.
        SELECT place, (array_agg(side_id))[1] AS faced_id,
            -- Where an arc touches or overlaps the edge that it meets, the nearer one may mislead.
            CASE WHEN bool_or(half <> 0) AND min(to_edge) > 1e-6 THEN array_agg(side_id) END AS rival_ids
        FROM (
            SELECT *, CASE WHEN leftwards > 0 THEN left_id ELSE right_id END AS side_id FROM (
                SELECT *, CASE WHEN half = 0 THEN dx * arm_y - dy * arm_x
                    ELSE cos(turn) * (dx * arm_y - dy * arm_x) - sin(turn) * (dx * arm_x + dy * arm_y)
                END / sqrt(dx * dx + dy * dy + 1e-30) AS leftwards
                FROM close, LATERAL (SELECT (1 - 2 * share) * half AS turn) tangent
                WHERE NOT lone AND distance <= to_edge + overlap OFFSET 0) seen
            ORDER BY place, distance - 1e-9 * abs(leftwards), edge) ranked
        GROUP BY place
    ), located AS MATERIALIZED (
        SELECT place, faced_id, CASE
            WHEN rival_ids IS NULL OR cardinality(array_remove(rival_ids, faced_id)) = 0 THEN faced_id
            ELSE (SELECT min(id) FROM unnest(rival_ids) id WHERE _face_holds(run_id, base_id, id, xs[place], ys[place]))
        END AS face_id FROM faced
    ), means AS (
        SELECT place, min(face_id) AS face_id,
            sum(weight * east) / sum(weight) AS east, sum(weight * north) / sum(weight) AS north,
            sum(weight * arm_x) / sum(weight) AS arm_x, sum(weight * arm_y) / sum(weight) AS arm_y
        FROM (
            SELECT place, face_id, arm_x, arm_y, (reach / distance - 1) ^ 2 AS weight,
                (1 - t) * east0 + t * east1 - across * (north1 - north0) AS east,
                (1 - t) * north0 + t * north1 + across * (east1 - east0) AS north
            FROM close LEFT JOIN located USING (place), LATERAL (
                SELECT CASE WHEN lone THEN least(to_edge, 2 * to_lone) ELSE 2 * least(to_edge, to_lone) END
            ) fading(reach)
            WHERE distance < reach AND (
                lone OR face_id IS NOT DISTINCT FROM left_id OR face_id IS NOT DISTINCT FROM right_id
                OR distance = to_edge AND face_id IS DISTINCT FROM faced_id)
            ORDER BY place, edge) weighted
        GROUP BY place
    )
    SELECT x, y, face_id, to_edge, to_lone, east, north, arm_x, arm_y
    FROM places LEFT JOIN nearest USING (place) LEFT JOIN means USING (place);
END $$;

-- False only if no face of that version can hold the place.
CREATE OR REPLACE FUNCTION _may_be_enclosed(base_id integer, x float8, y float8)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
DECLARE
    box CONSTANT geometry := _with_drift(ST_MakeEnvelope(x - 1, y - 1, x + 1, y + 1, _srid()), base_id);
BEGIN
    RETURN EXISTS (SELECT FROM _current_faces WHERE geom && box AND version_id <= base_id) OR EXISTS (
        SELECT FROM version v JOIN retired_face f ON f.until_version_id = v.id
        WHERE v.id > base_id AND v.extent && box AND f.version_id <= base_id);
END $$;

-- As _mean_shifts, for distinct places anywhere, with a radius that grows until it is enough.
-- A place further than max_distance outside the map gets no row.
--
-- Reading the map is the dearest step. So places share one reading by cells, or by blocks of 32 by 32
-- cells where an eighth of the cells to read hold any. A block's reading serves the next three radii too.
CREATE OR REPLACE FUNCTION _settled_shifts(
    run_id integer, base_id integer, xs float8[], ys float8[], max_distance float8, first_radius float8 DEFAULT 16
) RETURNS TABLE (
    x float8, y float8, face_id bigint, distance float8,
    east float8, north float8, arm_x float8, arm_y float8)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET jit = off AS $$
#variable_conflict use_column
DECLARE
    growth CONSTANT float8 := 2;
    cell CONSTANT float8 := 4 * first_radius;
    radius float8;
    margin float8;
    near record;
    to_edge float8;
    to_lone float8;
    own_xs float8[];
    own_ys float8[];
    open_xs float8[];
    open_ys float8[];
BEGIN
    FOR own_xs, own_ys, margin IN
        WITH places AS (
            SELECT *, floor(x / cell) AS i, floor(y / cell) AS j, floor(x / cell / 32) AS block_i,
                floor(y / cell / 32) AS block_j
            FROM unnest(xs, ys) place(x, y)
        ), crowded AS (
            SELECT block_i, block_j FROM (SELECT DISTINCT block_i, block_j, i, j FROM places) cells
            GROUP BY block_i, block_j
            HAVING 8 * count(*) >= (max(i) - min(i) + 5) * (max(j) - min(j) + 5)
        )
        SELECT array_agg(x), array_agg(y), first_radius * CASE WHEN in_crowd THEN growth ^ 3 ELSE 1 END
        FROM (SELECT *, (block_i, block_j) IN (TABLE crowded) AS in_crowd FROM places) placed
        GROUP BY block_i, block_j, in_crowd, CASE WHEN NOT in_crowd THEN i END, CASE WHEN NOT in_crowd THEN j END
    LOOP
        SELECT array_agg(start_id = end_id) AS lone, array_agg(left_id) AS left_id, array_agg(right_id) AS right_id,
            array_agg(half) AS half, array_agg(x0) AS x0, array_agg(y0) AS y0, array_agg(east0) AS east0,
            array_agg(north0) AS north0, array_agg(x1) AS x1, array_agg(y1) AS y1, array_agg(east1) AS east1,
            array_agg(north1) AS north1
        INTO near FROM (
            SELECT * FROM _shifted_edges(run_id, base_id, ST_SetSRID(ST_Expand(_box_of(own_xs, own_ys), margin), _srid()))
            ORDER BY start_id, end_id, half) edges;
        radius := first_radius;
        WHILE own_xs IS NOT NULL AND radius <= margin LOOP
            FOR x, y, face_id, to_edge, to_lone, east, north, arm_x, arm_y IN
                SELECT * FROM _mean_shifts(run_id, base_id, near, own_xs, own_ys, radius)
            LOOP
                distance := least(to_edge, to_lone);
                IF coalesce(2 * distance > radius, radius < max_distance)
                    OR to_edge IS NULL AND _may_be_enclosed(base_id, x, y)
                THEN
                    open_xs := open_xs || x;
                    open_ys := open_ys || y;
                ELSIF face_id IS NOT NULL OR distance <= max_distance THEN
                    RETURN NEXT;
                END IF;
            END LOOP;
            SELECT open_xs, open_ys, NULL, NULL, radius * growth INTO own_xs, own_ys, open_xs, open_ys, radius;
        END LOOP;
        IF own_xs IS NOT NULL THEN
            RETURN QUERY SELECT * FROM _settled_shifts(run_id, base_id, own_xs, own_ys, max_distance, radius);
        END IF;
    END LOOP;
END $$;

-- The shift of each distinct place, and how far it lies outside the map's faces and from its edges.
CREATE OR REPLACE FUNCTION _shifts_at(
    run_id integer, base_id integer, xs float8[], ys float8[], max_distance float8
) RETURNS TABLE (x float8, y float8, east float8, north float8, outside float8)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH places AS (
        SELECT array_agg(x) AS each_x, array_agg(y) AS each_y FROM (SELECT DISTINCT * FROM unnest(xs, ys)) given(x, y)
    ), means AS MATERIALIZED (
        SELECT mean.*, CASE WHEN distance > 1e-6 THEN face_id END AS inside_id
        FROM places, _settled_shifts(run_id, base_id, each_x, each_y, max_distance) mean
    ), faces AS (
        SELECT inside_id, array_agg(means) AS members FROM means GROUP BY inside_id
    )
    SELECT x, y, east + coalesce(east_x * arm_x + east_y * arm_y, 0),
        north + coalesce(north_x * arm_x + north_y * arm_y, 0),
        CASE WHEN face_id IS NULL THEN distance ELSE 0 END
    FROM faces f, _mean_gradient(run_id, base_id, f.inside_id), unnest(members) AS member(
        x float8, y float8, face_id bigint, distance float8,
        east float8, north float8, arm_x float8, arm_y float8, inside_id bigint);
END $$;

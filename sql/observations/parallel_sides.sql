-- Parallel sides of parcels, and whether lines can share a direction. These functions read the
-- temporary tables of propose_shapes.

-- The least weight of a line whose direction is known well enough to call it parallel: to 0.25 gon.
CREATE OR REPLACE FUNCTION _long_line_weight(noise float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN (noise / (0.25 * pi() / 200)) ^ 2;

-- Sides of a parcel that face each other, are longer than they are apart, and are each one line
-- from corner to corner. `sigmas` is their angle, in units of what the noise gives it.
CREATE OR REPLACE FUNCTION _facing_sides(noise float8)
RETURNS TABLE (line_id integer, other_line_id integer, node_ids bigint[], sigmas float8, gap_change float8)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH side AS MATERIALIZED (
        SELECT parcel_id, part, l.id, l.bearing, l.weight,
            ARRAY[l.node_ids[first], l.node_ids[last]] AS ids, l.points[first] AS start, l.points[last] AS finish
        FROM (
            SELECT parcel_id, part, min(line_id) AS line_id, min(rank) AS first, max(rank) + 1 AS last
            FROM pg_temp.shape_ring r JOIN pg_temp.shape_step s
                ON (least(s.start_id, s.end_id), greatest(s.start_id, s.end_id))
                    = (least(r.start_id, r.end_id), greatest(r.start_id, r.end_id))
            JOIN pg_temp.shape_line l ON l.id = line_id
            GROUP BY parcel_id, part, course_id
            HAVING min(line_id) = max(line_id) AND count(*) = max(rank) + 1 - min(rank)
        ) run JOIN pg_temp.shape_line l ON l.id = line_id JOIN pg_temp.shape_free USING (id)
        WHERE l.weight >= _long_line_weight(noise) AND may_turn
    )
    SELECT one.id, other.id, one.ids || other.ids,
        abs(sin(one.bearing - other.bearing)) / noise / sqrt(1 / one.weight + 1 / other.weight),
        abs(gaps[1] - gaps[2])
    FROM side one JOIN side other USING (parcel_id, part), LATERAL (
        SELECT _along(one.start, other.start, one.finish), _along(one.start, other.finish, one.finish),
            ARRAY[_offset(one.start, other.start, one.finish), _offset(one.start, other.finish, one.finish)],
            ST_Distance(one.start, one.finish)) seen(here, there, gaps, length),
    LATERAL (SELECT least(length, greatest(here, there)) - greatest(0, least(here, there))) shared(overlap)
    WHERE one.id < other.id AND abs(sin(one.bearing - other.bearing)) < 0.1
        AND overlap >= greatest(length, abs(here - there)) / 2
        AND abs(gaps[1]) BETWEEN 10 * noise AND overlap;
END $$;

-- shape_tie: the lines that right angles and parallels tie together, also through walls that are no
-- boundary, which get numbers after those of the lines. Proposals count too. So do the corners of
-- buildings that are not `stated` yet, because their right angles may be proposed afterwards.
-- An arm is `askew` if its line would turn it by more than a right angle is expected to.
CREATE OR REPLACE FUNCTION _tied_lines(within geometry)
RETURNS TABLE (line_id integer, other_line_id integer, stated boolean, askew boolean)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH tie AS (
        SELECT node_ids, bool_or(stated) AS stated FROM (
            SELECT node_ids, true FROM pg_temp.shape_condition WHERE kind IN ('right_angle', 'parallel')
            UNION ALL SELECT corner, false FROM layer l, _square_corners(l.id, within) corner
            WHERE l.role = 'area') given(node_ids, stated)
        GROUP BY 1
    ), arm AS (
        SELECT * FROM tie, LATERAL (VALUES (node_ids[:2]), (node_ids[cardinality(node_ids) - 1:])) arm(ends),
            LATERAL (SELECT least(ends[1], ends[2]), greatest(ends[1], ends[2])) sorted(low, high)
    ), numbered AS MATERIALIZED (
        SELECT *, (SELECT max(id) FROM pg_temp.shape_line) + dense_rank() OVER (ORDER BY low, high) AS arm_id
        FROM arm
    )
    SELECT min(arm_id)::integer, max(arm_id)::integer, stated, false FROM numbered GROUP BY node_ids, stated
    UNION
    SELECT line_id, arm_id::integer, true, abs(sin(ST_Azimuth(ends[1], ends[2]) - l.bearing)) > sin(3 * pi() / 200)
    FROM (SELECT DISTINCT arm_id, low, high FROM numbered) arm, LATERAL (
        SELECT _boundary_between(low, high) AS path, _points(ARRAY[low, high]) AS ends
        WHERE EXISTS (SELECT FROM pg_temp.shape_step WHERE start_id IN (low, high)) OFFSET 0) boundary,
    _lines_along(path) line_id JOIN pg_temp.shape_line l ON l.id = line_id;
END $$;

-- The connected components of pairs of small numbers, each named by its least member.
CREATE OR REPLACE FUNCTION _components(ones integer[], others integer[])
RETURNS TABLE (member integer, component integer) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    parent integer[] := ARRAY(SELECT generate_series(1, max(id)) FROM unnest(ones || others) id);
    one integer;
    other integer;
BEGIN
    FOR one, other IN SELECT * FROM unnest(ones, others) LOOP
        WHILE parent[one] <> parent[other] LOOP  -- Rem's union, with splicing
            IF parent[one] < parent[other] THEN
                member := one; one := other; other := member;
            END IF;
            member := parent[one];
            parent[one] := parent[other];
            one := member;
        END LOOP;
    END LOOP;
    FOR i IN 1 .. cardinality(parent) LOOP
        parent[i] := parent[parent[i]];
    END LOOP;
    RETURN QUERY SELECT DISTINCT id, parent[id] FROM unnest(ones || others) id;
END $$;

-- Tied lines take one direction, or its perpendicular. These are the lines of each group that would
-- turn further than the noise explains, such as a fan of strips, each nearly parallel to the next.
-- Short single edges only pass a direction on: it is a right angle's job to turn a wall.
CREATE OR REPLACE FUNCTION _overturned_lines(ones integer[], others integer[], noise float8)
RETURNS SETOF integer LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT unnest(array_agg(id)) FROM (
        SELECT l.id, component, cardinality(node_ids) > 2 OR weight >= _long_line_weight(noise) AS counts,
            weight / noise ^ 2 * (acos(cos(4 * bearing - atan2(
                sum(weight * sin(4 * bearing)) OVER tied, sum(weight * cos(4 * bearing)) OVER tied))) / 4) ^ 2 AS square
        FROM _components(ones, others) JOIN pg_temp.shape_line l ON l.id = member
        WINDOW tied AS (PARTITION BY component)) turned
    GROUP BY component
    HAVING sum(square) FILTER (WHERE counts) > _squares_limit(greatest(count(*) FILTER (WHERE counts) - 1, 1))
        OR max(square) FILTER (WHERE counts) > 4 ^ 2;
END $$;

-- Proposing the right angles of buildings.

-- The corners of a feature's closed paths, each between the corners before and after it. A node
-- within a centimetre of its neighbours' chord is no corner.
CREATE OR REPLACE FUNCTION _corners(node_ids bigint[], path_sizes integer[])
RETURNS SETOF bigint[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    used integer := 0;
    size integer;
    ring bigint[];
    points geometry[];
BEGIN
    FOREACH size IN ARRAY path_sizes LOOP
        ring := node_ids[used + 1 : used + size];
        used := used + size;
        CONTINUE WHEN size < 4 OR ring[1] <> ring[size];
        ring := ring[size - 1] || ring;
        points := _points(ring);
        ring := ARRAY(
            SELECT ring[i] FROM generate_series(2, size) i
            WHERE NOT ST_DWithin(points[i], ST_MakeLine(points[i - 1], points[i + 1]), 0.01));
        ring := ring || ring[:2];
        RETURN QUERY SELECT ring[i : i + 2] FROM generate_series(1, cardinality(ring) - 2) i
        WHERE cardinality(ring) > 4;
    END LOOP;
END $$;

-- In gon from 0 to 400, clockwise from the first line to the second.
CREATE OR REPLACE FUNCTION _angle(start geometry, "end" geometry, other_start geometry, other_end geometry)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (ST_Azimuth(other_start, other_end) - ST_Azimuth(start, "end")) * 200 / pi()
    + CASE WHEN ST_Azimuth(other_start, other_end) < ST_Azimuth(start, "end") THEN 400 ELSE 0 END;

CREATE OR REPLACE FUNCTION _building_layer(layer_name text)
RETURNS integer LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    ids integer[] := ARRAY(
        SELECT id FROM layer WHERE CASE WHEN layer_name IS NULL THEN role = 'area'
            ELSE lower(name) = lower(layer_name) AND role IN ('parcel', 'area', 'line') END);
BEGIN
    IF cardinality(ids) <> 1 THEN
        RAISE '% Name the layer of the buildings; the map has: %.',
            coalesce('No layer of polygons or lines is named ' || quote_literal(layer_name) || '.',
                'It is not clear which features are buildings.'),
            coalesce((SELECT string_agg(name, ', ' ORDER BY name) FROM layer WHERE role IN ('parcel', 'area', 'line')), 'none');
    END IF;
    RETURN ids[1];
END $$;

-- The corners of a layer that are within max_deviation gon of square.
CREATE OR REPLACE FUNCTION _square_corners(buildings integer, within geometry, max_deviation float8 DEFAULT 3)
RETURNS SETOF bigint[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off AS $$
DECLARE
    shortest_wall CONSTANT float8 := 0.5;
BEGIN
    RETURN QUERY
    SELECT corner FROM (
        SELECT node_ids, path_sizes, arcs FROM feature
        WHERE within IS NULL AND layer_id = buildings
            AND (_is_line(geometry_type) OR _is_polygon(geometry_type))
        UNION ALL SELECT node_ids, path_sizes, arcs FROM _drawn_features()
        WHERE layer_id = buildings AND (ST_Intersects(polygons, within) OR ST_Intersects(lines, within))
    ) f, _corners(f.node_ids, f.path_sizes) corner, _points(corner) p
    WHERE abs(abs(_angle(p[2], p[1], p[2], p[3]) - 200) - 100) <= max_deviation
        AND least(ST_Distance(p[1], p[2]), ST_Distance(p[2], p[3])) >= shortest_wall
        AND corner[2] <> ALL (_arc_nodes(f.node_ids, f.arcs));
END $$;

CREATE OR REPLACE FUNCTION propose_right_angles(
    layer text DEFAULT NULL, area geometry DEFAULT NULL, max_deviation float8 DEFAULT 3
) RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off AS $$
DECLARE
    buildings integer := _building_layer(layer);
    within geometry := _checked_area(area);
    proposed integer;
BEGIN
    PERFORM _require(max_deviation BETWEEN 0 AND 20, 'The largest deviation must be from 0 to 20 gon.');
    INSERT INTO condition (kind, node_ids, accepted)
    SELECT DISTINCT ON (corner[2], least(corner[1], corner[3]), greatest(corner[1], corner[3]))
        'right_angle', corner, false
    FROM _square_corners(buildings, within, max_deviation) corner
    WHERE NOT EXISTS (
        SELECT FROM condition c
        WHERE c.node_id = corner[2] AND c.kind = 'right_angle' AND c.node_ids @> corner OFFSET 0)
    ORDER BY corner[2], least(corner[1], corner[3]), greatest(corner[1], corner[3]), corner;
    GET DIAGNOSTICS proposed = ROW_COUNT;
    RETURN proposed;
END $$;

COMMENT ON FUNCTION propose_right_angles IS
'Propose a condition for each corner of a building within max_deviation gon of square. Returns how many.';

CREATE OR REPLACE FUNCTION accept_conditions(ids bigint[] DEFAULT NULL)
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    taken integer;
BEGIN
    PERFORM _require(false, 'There is no condition %s, or an edit has removed its nodes.', wanted::text)
    FROM unnest(ids) wanted WHERE NOT EXISTS (
        SELECT FROM condition WHERE id = wanted AND NOT _is_orphaned(node_ids, parcel_id));
    UPDATE condition SET accepted = true
    WHERE NOT accepted AND (ids IS NULL OR id = ANY (ids)) AND NOT _is_orphaned(node_ids, parcel_id);
    GET DIAGNOSTICS taken = ROW_COUNT;
    RETURN taken;
END $$;

COMMENT ON FUNCTION accept_conditions IS
'Turn these proposals, or all, into lasting conditions. Returns how many.';

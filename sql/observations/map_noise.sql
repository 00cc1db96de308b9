-- The noise of a map's nodes, from the boundaries that run on where another one ends. Most of them
-- were drawn straight. These functions read the temporary tables of propose_shapes.

-- Beyond this, the nodes of a line leave the band in which _boundary_between finds them.
CREATE OR REPLACE FUNCTION _largest_noise() RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN 0.5;

-- shape_offset: each offset from the neighbours' chord, scaled so that its σ is that of one coordinate.
CREATE OR REPLACE FUNCTION _node_offsets()
RETURNS TABLE (geom geometry, junction boolean, shorter_edge float8, size float8)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT n.geom, e.junction, least(ST_Distance(one.geom, n.geom), ST_Distance(n.geom, other.geom)),
        abs(_offset(one.geom, n.geom, other.geom)) / sqrt(1 + share ^ 2 + (1 - share) ^ 2)
    FROM pg_temp.shape_edge e JOIN pg_temp.shape_node n ON n.id = e.end_id
    JOIN pg_temp.shape_node one ON one.id = e.start_id JOIN pg_temp.shape_node other ON other.id = e.next_id,
    LATERAL (SELECT _along(one.geom, n.geom, other.geom) / ST_Distance(one.geom, other.geom)) at(share)
    WHERE e.start_id < e.next_id AND n.inside;
END $$;

-- The width of the offsets' peak at zero. True kinks are the tail, and may be the majority: the
-- search starts at the lower quartile, and then takes the median of those within 2 σ.
CREATE OR REPLACE FUNCTION _estimated_noise()
RETURNS float8 LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    sizes float8[] := ARRAY(SELECT size FROM pg_temp.shape_offset WHERE junction ORDER BY 1);
    fewest CONSTANT integer := 20;
    finest CONSTANT float8 := 0.001;
    remedy CONSTANT text := 'Give the noise yourself, or take another area.';
    noise float8 := greatest(sizes[cardinality(sizes) / 4 + 1] / 0.319, finest);
    peak integer;
BEGIN
    PERFORM _require(cardinality(sizes) >= fewest,
        'The noise cannot be estimated: that takes %s junctions where a boundary runs on, and there '
        'are %s. %s', fewest::text, cardinality(sizes)::text, remedy);
    FOR step IN 1 .. 30 LOOP
        peak := width_bucket(2 * noise, sizes);
        noise := greatest((sizes[(peak + 1) / 2] + sizes[peak / 2 + 1]) / 2 / 0.639, finest);
    END LOOP;
    PERFORM _require(noise <= _largest_noise() AND width_bucket(4 * noise, sizes) - peak <= peak / 2,
        'The noise cannot be estimated: too few boundaries run straight on at junctions. %s', remedy);
    RETURN noise;
END $$;

CREATE OR REPLACE FUNCTION _noise_cell(point geometry)
RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN floor(ST_X(point) / 200)::bigint * 1000000 + floor(ST_Y(point) / 200)::bigint;

-- Where a noisy map has a surveyed part, whose small kinks are true. A fifth of the offsets would be
-- under a quarter of the noise by chance; there it is most of them, and significantly more.
CREATE OR REPLACE FUNCTION _precise_cells(noise float8)
RETURNS SETOF bigint LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT _noise_cell(geom) FROM pg_temp.shape_offset WHERE junction AND size <= _noise_limit() * noise GROUP BY 1
    HAVING count(*) FILTER (WHERE size < noise / 4)
        > greatest(count(*) / 2.0, 0.2 * count(*) + 3 * sqrt(0.16 * count(*)));
END $$;

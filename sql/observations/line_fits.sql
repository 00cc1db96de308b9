-- Whether a row of points is straight, given their noise: the σ of one coordinate, in metres.

-- How many σ the noise explains. Of the truly straight nodes, one in eighty is further off.
CREATE OR REPLACE FUNCTION _noise_limit() RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN 2.5;

-- Up to how many σ a shape is twice as likely to be true as to be chance, and at most _noise_limit().
-- The true ones among these deviations make a bell at zero. Those from 3 to 6 σ show how many others
-- lie under it. Their count is lessened by its own σ, or a single kink would rule out a small map.
CREATE OR REPLACE FUNCTION _credible_limit(sigmas float8[])
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN others <= 0 THEN _noise_limit()
        ELSE least(_noise_limit(), sqrt(2 * ln(greatest(1, (near - 3 * others) * sqrt(2 / pi()) / (2 * others))))) END
    FROM (
        SELECT count(*) FILTER (WHERE z < 3) AS near, count(*) FILTER (WHERE z BETWEEN 3 AND 6) AS flank
        FROM unnest(sigmas) z) counted,
    LATERAL (SELECT (flank - sqrt(flank)) / 3) per_sigma(others)
$$;

-- Between two shorter edges, the noise hides a turn of 4 gon.
CREATE OR REPLACE FUNCTION _short_edge(noise float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN 50 * noise;

-- A node this near to its chord is straight already, as by the default of straight_threshold.
CREATE OR REPLACE FUNCTION _straight_already() RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN 0.01;

-- The same limit for a sum of squares, in σ², by Wilson and Hilferty's approximation.
CREATE OR REPLACE FUNCTION _squares_limit(freedom bigint)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN freedom * (1 - 2 / (9 * freedom::float8) + _noise_limit() * sqrt(2 / (9 * freedom::float8))) ^ 3;

-- A point's distance along a chord from its start, and its offset, positive to the left.
CREATE OR REPLACE FUNCTION _along(start geometry, point geometry, "end" geometry)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ((ST_X("end") - ST_X(start)) * (ST_X(point) - ST_X(start))
    + (ST_Y("end") - ST_Y(start)) * (ST_Y(point) - ST_Y(start))) / nullif(ST_Distance(start, "end"), 0);

CREATE OR REPLACE FUNCTION _offset(start geometry, point geometry, "end" geometry)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ((ST_X("end") - ST_X(start)) * (ST_Y(point) - ST_Y(start))
    - (ST_Y("end") - ST_Y(start)) * (ST_X(point) - ST_X(start))) / nullif(ST_Distance(start, "end"), 0);

CREATE OR REPLACE FUNCTION _largest_offset(points geometry[])
RETURNS float8 LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (
        SELECT off FROM unnest(points) point, _offset(points[1], point, points[cardinality(points)]) off
        ORDER BY abs(off) DESC LIMIT 1);
END $$;

-- The least-squares line. Its bearing is in radians, and has the variance noise² / weight.
-- `kink` is the most σ by which a kink at one of its nodes fits better; it also finds an arc, whose
-- single offsets may all be small. It is NULL if the residuals are too large for any line.
CREATE OR REPLACE FUNCTION _line_fit(
    points geometry[], noise float8, OUT bearing float8, OUT weight float8, OUT kink float8
) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    size integer := cardinality(points);
    start geometry := points[1];
    finish geometry := points[size];
BEGIN
    IF size = 2 THEN
        bearing := ST_Azimuth(start, finish);
        weight := ST_Distance(start, finish) ^ 2 / 2;
        kink := 0;
        RETURN;
    END IF;
    SELECT ST_Azimuth(start, finish) - atan(min(slope)), min(spread),
        CASE WHEN sum(r * r) <= noise ^ 2 * _squares_limit(size - 2) THEN
            max(abs(hr) / noise / sqrt(greatest(hh - h * h / size - hs * hs / spread, 1e-12)))
                FILTER (WHERE beyond BETWEEN 2 AND size - 1) END
    INTO bearing, weight, kink
    FROM (
        -- Sums over a kink's shape h, which is the distance past this node, and zero before it.
        SELECT slope, spread, r, count(*) OVER past AS beyond,
            sum(s) OVER past - s * count(*) OVER past AS h,
            sum(s * s) OVER past - 2 * s * sum(s) OVER past + s * s * count(*) OVER past AS hh,
            sum(s * s) OVER past - s * sum(s) OVER past AS hs,
            sum(s * r) OVER past - s * sum(r) OVER past AS hr
        FROM (
            SELECT x - avg(x) OVER () AS s, regr_slope(y, x) OVER () AS slope,
                regr_sxx(y, x) OVER () AS spread,
                y - regr_intercept(y, x) OVER () - x * regr_slope(y, x) OVER () AS r
            FROM (
                SELECT _along(start, point, finish) AS x, _offset(start, point, finish) AS y
                FROM unnest(points) point OFFSET 0) local
        ) residuals WINDOW past AS (ORDER BY s DESC ROWS UNBOUNDED PRECEDING)
    ) kinks;
END $$;

-- Unless two lines that meet at the bend fit these points better than a parabola, by 2 σ.
CREATE OR REPLACE FUNCTION _may_be_an_arc(points geometry[], bend geometry, noise float8)
RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    start geometry := points[1];
    finish geometry := points[cardinality(points)];
BEGIN
    RETURN (
        SELECT coalesce(sum(sign * gain) < (2 * noise) ^ 2, true) FROM (
            -- What each shape takes off a straight line's sum of squares.
            SELECT sign, (regr_sxy(y, shape) - regr_sxy(shape, x) * regr_slope(y, x)) ^ 2
                / nullif(regr_syy(shape, x) - regr_sxy(shape, x) * regr_slope(shape, x), 0) AS gain
            FROM unnest(points) point, LATERAL (
                SELECT _along(start, point, finish) - _along(start, bend, finish),
                    _offset(start, point, finish) OFFSET 0) local(x, y),
                LATERAL (VALUES (1, abs(x)), (-1, x * x)) model(sign, shape)
            GROUP BY sign) models);
END $$;

-- The ranks of a course's two ends, and of the nodes where it clearly bends.
CREATE OR REPLACE FUNCTION _bends(points geometry[], noise float8)
RETURNS integer[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    -- The chord's ends are noisy too, so an offset has up to √2 times the noise.
    tolerance CONSTANT float8 := 4 * noise;
    cuts integer[] := ARRAY(
        SELECT ST_M(geom)::integer FROM ST_DumpPoints(ST_Simplify(
            (SELECT ST_MakeLine(ST_Force3DM(point, rank) ORDER BY rank)
             FROM unnest(points) WITH ORDINALITY given(point, rank)), tolerance, true)));
    bends integer[] := '{1}';
BEGIN
    -- Douglas and Peucker also cut in the middle of a line that is parallel to their chord.
    FOR i IN 2 .. cardinality(cuts) - 1 LOOP
        IF ST_NPoints(ST_Simplify(
            ST_MakeLine(points[bends[cardinality(bends)] : cuts[i + 1]]), tolerance, true)) > 2
        THEN
            bends := bends || cuts[i];
        END IF;
    END LOOP;
    RETURN bends || cardinality(points);
END $$;

-- The stretches of a course that are straight within the noise, and no part of a curve.
-- `junctions` marks the nodes where another boundary ends. Those have a reason to be on a straight
-- line, while any other node may well be there for a bend. So the two kinds have each their limit.
CREATE OR REPLACE FUNCTION _straight_stretches(
    points geometry[], junctions boolean[], noise float8, junction_limit float8, other_limit float8
) RETURNS TABLE (first integer, last integer)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE ROWS 2 SET search_path FROM CURRENT AS $$
DECLARE
    bends integer[] := _bends(points, noise);
    size integer := cardinality(points);
    short_edge CONSTANT float8 := _short_edge(noise);
    hidden_sag CONSTANT float8 := 6 * noise;  -- an arc that sags more is never taken for a line
    length float8;
    only_junctions boolean;
    turns float8[];
    sags float8[];
BEGIN
    FOR i IN 2 .. cardinality(bends) - 1 LOOP
        turns[i] := sin(ST_Azimuth(points[bends[i]], points[bends[i + 1]])
            - ST_Azimuth(points[bends[i - 1]], points[bends[i]]));
    END LOOP;
    FOR i IN 1 .. cardinality(bends) - 1 LOOP
        first := bends[i];
        last := bends[i + 1];
        CONTINUE WHEN last - first < 2;
        -- What it would sag if it were an arc that goes on past its start, and past its end.
        length := ST_Distance(points[first], points[last]);
        sags := ARRAY[turns[i] * length / 8, turns[i + 1] * length / 8];
        CONTINUE WHEN abs(sags[1]) < 2 * hidden_sag
                AND _may_be_an_arc(points[bends[i - 1] : last], points[first], noise)
            OR abs(sags[2]) < 2 * hidden_sag
                AND _may_be_an_arc(points[first : bends[i + 2]], points[last], noise);
        -- An arc leaves its tangent so slowly that its first chords seem to belong to the line.
        WHILE first > 1 AND last - first > 1 AND NOT junctions[first + 1]
            AND ST_DWithin(points[first], points[first + 1], short_edge)
        LOOP
            first := first + 1;
        END LOOP;
        WHILE last < size AND last - first > 1 AND NOT junctions[last - 1]
            AND ST_DWithin(points[last], points[last - 1], short_edge)
        LOOP
            last := last - 1;
        END LOOP;
        -- A node that is no junction counts only on a long line with clear ends.
        only_junctions := true = ALL (junctions[first + 1 : last - 1]);
        CONTINUE WHEN last - first < 2 OR NOT only_junctions AND (
            least(abs(sags[1]), abs(sags[2])) < hidden_sag
            OR ST_DWithin(points[first], points[last], 2 * short_edge));
        IF (_line_fit(points[first : last], noise)).kink
            <= (CASE WHEN only_junctions THEN junction_limit ELSE other_limit END)
        THEN
            RETURN NEXT;
        END IF;
    END LOOP;
END $$;

-- Places on and beside an arc. The terms are those of geoadjust_db/arcs.py: `half` is the half angle,
-- which is zero for a straight, and `along` and `across` are in units of the chord.

-- Of an edge, from its column `arcs`.
CREATE OR REPLACE FUNCTION _edge_half_angle(arcs float8[]) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(atan2(arcs[3], arcs[2]) + atan2(arcs[3], 1 - arcs[2]), 0);

CREATE OR REPLACE FUNCTION _in_chord_units(
    start geometry, "end" geometry, place geometry, OUT along float8, OUT across float8
) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    dx CONSTANT float8 := ST_X("end") - ST_X(start);
    dy CONSTANT float8 := ST_Y("end") - ST_Y(start);
    x CONSTANT float8 := ST_X(place) - ST_X(start);
    y CONSTANT float8 := ST_Y(place) - ST_Y(start);
BEGIN
    along := (dx * x + dy * y) / nullif(dx * dx + dy * dy, 0);
    across := (dx * y - dy * x) / nullif(dx * dx + dy * dy, 0);
END $$;

-- The share of the arc's length at which it comes nearest to a place.
CREATE OR REPLACE FUNCTION _nearest_share(half float8, along float8, across float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN least(1, greatest(0, CASE WHEN half = 0 THEN along
    ELSE 0.5 + atan2((2 * along - 1) * sin(half), cos(half) + 2 * across * sin(half)) / (2 * half) END));

CREATE OR REPLACE FUNCTION _along_at(half float8, share float8) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN half = 0 THEN share ELSE sin(share * half) / sin(half) * cos((1 - share) * half) END;

CREATE OR REPLACE FUNCTION _across_at(half float8, share float8) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN half = 0 THEN 0 ELSE sin(share * half) / sin(half) * sin((1 - share) * half) END;

CREATE OR REPLACE FUNCTION _place_at(start geometry, "end" geometry, half float8, share float8)
RETURNS geometry LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    along CONSTANT float8 := _along_at(half, share);
    across CONSTANT float8 := _across_at(half, share);
BEGIN
    RETURN _placed(start, "end", along, across);
END $$;

-- No point of an arc that the map can hold is further from its chord.
CREATE OR REPLACE FUNCTION _bulge(chord_length float8, half float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN chord_length / 2 * abs(tan(half / 2));

-- The area between an arc and its chord, over the chord's square.
CREATE OR REPLACE FUNCTION _segment_factor(half float8) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN abs(half) < 1e-3 THEN half / 6 ELSE (half - sin(2 * half) / 2) / (4 * sin(half) ^ 2) END;

-- Where an arc comes nearest to a place. One with an apex is taken as its two halves.
CREATE OR REPLACE FUNCTION _foot_on_arc(
    start geometry, "end" geometry, half float8, apex geometry, place geometry,
    OUT share float8, OUT distance float8
) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    seen record;
BEGIN
    IF apex IS NULL THEN
        seen := _in_chord_units(start, "end", place);
        share := _nearest_share(half, seen.along, seen.across);
        distance := ST_Distance(place, _place_at(start, "end", half, share));
    ELSE
        SELECT (passed + foot.share) / 2, foot.distance INTO share, distance
        FROM (VALUES (0, start, apex), (1, apex, "end")) part(passed, a, b),
            _foot_on_arc(a, b, half / 2, NULL, place) foot
        ORDER BY 2, 1 LIMIT 1;
    END IF;
END $$;

-- The arc through three points, as an import reads it: its half angle, the share at which the middle
-- point lies, and its apex if it is cut there. All are NULL if the points make no arc.
CREATE OR REPLACE FUNCTION _arc_through(
    start geometry, middle geometry, "end" geometry, OUT half float8, OUT own float8, OUT apex geometry
) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    seen record := _in_chord_units(start, "end", middle);
BEGIN
    IF ST_Distance(start, middle) = 0 OR ST_Distance(middle, "end") = 0 THEN
        RETURN;
    ELSIF seen.along IS NULL THEN  -- a full circle
        half := -pi();
        own := 0.5;
        apex := ST_Force2D(middle);
        RETURN;
    END IF;
    half := _edge_half_angle(ARRAY[2, seen.along, seen.across]);
    own := coalesce(atan2(seen.across, 1 - seen.along) / nullif(half, 0), seen.along);
    IF abs(half) > (_arc_rules() -> 'largest_half_angle')::float8 THEN
        apex := _place_at(start, "end", half, 0.5);
        IF seen.across = 0 OR greatest(abs(ST_X(apex)), abs(ST_Y(apex))) >= 1e8 THEN
            SELECT NULL, NULL, NULL INTO half, own, apex;
        END IF;
    END IF;
END $$;

-- The points between the ends of an arc that is cut into pieces. Each piece has a half angle, and
-- ends at a share of the whole; `ends` has the start too. The old middle point, at the share `own`,
-- serves its piece unless it is too near an end to fix it. Only middle points have `along` and `across`.
-- `model` has the Z and M, from the three `given` points.
CREATE OR REPLACE FUNCTION _cut_arc(given geometry[], own float8, ends geometry[], shares float8[], halves float8[])
RETURNS TABLE (place geometry, model geometry, along float8, across float8)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT ROWS 3 AS $$
DECLARE
    passed float8;
    within float8;
    share float8;
BEGIN
    FOR step IN 2 .. 2 * cardinality(halves) LOOP
        passed := coalesce(shares[step / 2 - 1], 0);
        IF step % 2 = 0 THEN
            within := (own - passed) / nullif(shares[step / 2] - passed, 0);
            share := CASE WHEN within BETWEEN 0.1 AND 0.9 THEN own ELSE (passed + shares[step / 2]) / 2 END;
            within := CASE WHEN share = own THEN coalesce(within, 0.5) ELSE 0.5 END;
            along := _along_at(halves[step / 2], within);
            across := _across_at(halves[step / 2], within);
            place := _placed(ends[step / 2], ends[step / 2 + 1], along, across);
        ELSE
            SELECT shares[step / 2], ends[step / 2 + 1], NULL, NULL INTO share, place, along, across;
        END IF;
        model := CASE WHEN share < own THEN ST_LineInterpolatePoint(ST_MakeLine(given[1:2]), share / own)
            ELSE ST_LineInterpolatePoint(ST_MakeLine(given[2:3]), (share - own) / (1 - own)) END;
        RETURN NEXT;
    END LOOP;
END $$;

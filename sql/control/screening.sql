-- Each control point's shift against what its neighbours predict.

-- The prediction is the median of the six nearest, so that a blunder does not cast suspicion on
-- the points around it. A suspect is off by five times what is usual, and by 5 cm at least.
CREATE OR REPLACE FUNCTION _screened(
    old_epoch_id integer, target_id integer, left_out text[], only_ids integer[]
) RETURNS TABLE (
    point text, geom geometry, shift_east float8, shift_north float8, residual float8,
    suspect boolean, excluded boolean
) LANGUAGE sql STABLE SET search_path FROM CURRENT SET jit = off AS $$
    WITH pair AS NOT MATERIALIZED (
        SELECT old.id, old.point_id, old.geom, ST_X(new.geom) - ST_X(old.geom) AS east,
            ST_Y(new.geom) - ST_Y(old.geom) AS north,
            old.point_id = ANY (ARRAY(SELECT id FROM control_point WHERE name = ANY (left_out)))
                AS excluded
        FROM control_coordinate old, LATERAL (
            SELECT geom FROM control_coordinate
            WHERE (point_id, epoch_id) = (old.point_id, target_id) OFFSET 0) new
        WHERE old.epoch_id = old_epoch_id
    ), compared AS (
        SELECT own.*, sqrt((own.east - usual.east) ^ 2 + (own.north - usual.north) ^ 2) AS residual
        FROM pair own, LATERAL (
            SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY east) AS east,
                percentile_cont(0.5) WITHIN GROUP (ORDER BY north) AS north
            FROM (
                SELECT * FROM pair WHERE id <> own.id AND NOT excluded
                ORDER BY geom <-> own.geom LIMIT 6) near
        ) usual
        WHERE own.id IN (SELECT unnest(only_ids))
    )
    SELECT p.name, c.geom, east, north, residual,
        coalesce(residual > greatest(0.05, 5 * (
            SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY residual) FROM compared)), false),
        excluded
    FROM compared c JOIN control_point p ON p.id = c.point_id
$$;

CREATE OR REPLACE FUNCTION _known_points(names text[])
RETURNS text[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    unknown text[] := ARRAY(SELECT unnest(names) EXCEPT SELECT name FROM control_point);
BEGIN
    IF cardinality(unknown) > 0 THEN
        RAISE 'There is no control point % to leave out.', quote_nullable(unknown[1]);
    END IF;
    RETURN coalesce(names, '{}');
END $$;

CREATE OR REPLACE FUNCTION screen_control(target_epoch text, exclude_control text[] DEFAULT NULL)
RETURNS TABLE (
    point text, epoch text, geom geometry, shift_east float8, shift_north float8, residual float8,
    suspect boolean
) LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    target_id integer := _epoch_id(target_epoch);
    left_out text[] := _known_points(exclude_control);
BEGIN
    RETURN QUERY
    SELECT s.point, e.name, s.geom, s.shift_east, s.shift_north, s.residual, s.suspect
    FROM epoch e, _screened(e.id, target_id, left_out,
        ARRAY(SELECT id FROM control_coordinate WHERE epoch_id = e.id)) s
    WHERE e.id <> target_id AND NOT s.excluded
    ORDER BY s.suspect DESC, s.residual DESC NULLS LAST, s.point, e.name;
END $$;

COMMENT ON FUNCTION screen_control IS
'Each control point''s shift to an epoch against what its neighbours predict, suspects first.';

-- Every point that can be among the nearest to a place in the focus. Those lie no further from it
-- than the ones that are nearest to its centre do.
CREATE OR REPLACE FUNCTION _control_around(
    old_epoch_id integer, target_id integer, focus geometry, how_many integer
) RETURNS integer[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    centre geometry := ST_Centroid(focus);
    furthest float8 := (
        SELECT max(distance) FROM (
            SELECT geom <-> centre AS distance FROM control_coordinate old
            WHERE epoch_id = old_epoch_id AND (
                SELECT true FROM control_coordinate
                WHERE (point_id, epoch_id) = (old.point_id, target_id))
            ORDER BY 1 LIMIT how_many) nearest);
BEGIN
    RETURN ARRAY(
        SELECT id FROM control_coordinate WHERE epoch_id = old_epoch_id
            AND geom && ST_Expand(focus, 1 + furthest + ST_MaxDistance(centre, focus)));
END $$;

-- Copy the control points that a run can use, so that it keeps them as they were. Thirty at least,
-- for the screening to know what is usual.
CREATE OR REPLACE FUNCTION _snapshot_control(planned run, focus geometry)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    left_out text[] := ARRAY(SELECT jsonb_array_elements_text(planned.settings -> 'exclude_control'));
    reach float8 := planned.settings -> 'control_max_distance';
    how_many integer :=
        greatest(30, (planned.settings -> 'control_points')::integer) + cardinality(left_out);
    sources integer[] := ARRAY(
        SELECT epoch_id FROM run_survey WHERE run_id = planned.id
        UNION SELECT epoch_id FROM run_graphic WHERE run_id = planned.id ORDER BY 1);
    links link_table := (
        SELECT l FROM link_table l WHERE new_epoch_id = planned.target_epoch_id
            AND EXISTS (SELECT FROM run_epoch WHERE run_id = planned.id));
BEGIN
    INSERT INTO run_epoch (run_id, epoch_id, revision)
    SELECT planned.id, id, revision FROM epoch WHERE id = links.old_epoch_id OR id IN (
        SELECT _epoch_with_control(epoch_id, planned) FROM run_epoch WHERE run_id = planned.id)
    ON CONFLICT DO NOTHING;

    IF links.id IS NOT NULL THEN
        PERFORM _snapshot_links(planned, links, left_out);
    END IF;
    IF links.id IS NOT NULL AND planned.settings ->> 'interpolation' = 'collocation' THEN
        -- The shift field screens them.
        INSERT INTO run_control (
            run_id, epoch_id, point, geom, shift_east, shift_north, suspect, excluded)
        SELECT planned.id, source_id, name, start, ST_X(stop) - ST_X(start),
            ST_Y(stop) - ST_Y(start), false, excluded
        FROM unnest(sources) source_id, run_link, ST_StartPoint(geom) start, ST_EndPoint(geom) stop
        WHERE run_id = planned.id AND _epoch_with_control(source_id, planned) = links.old_epoch_id
        ORDER BY source_id, name;
    ELSE
        INSERT INTO run_control (
            run_id, epoch_id, point, geom, shift_east, shift_north, residual, suspect, excluded)
        SELECT planned.id, source_id, s.*
        FROM unnest(sources) source_id, _epoch_with_control(source_id, planned) old_id,
            _screened(old_id, planned.target_epoch_id, left_out,
                _control_around(old_id, planned.target_epoch_id, focus, how_many)) s
        ORDER BY source_id, s.point;
    END IF;

    INSERT INTO run_finding (run_id, kind, size, geom, detail)
    SELECT DISTINCT ON (point) planned.id, 'suspect_control', residual, geom, format(
        'Control point %s shifts %s m otherwise than its neighbours do, from epoch %s',
        point, round(residual::numeric, 3), (SELECT name FROM epoch WHERE id = c.epoch_id))
    FROM run_control c JOIN run_epoch USING (run_id, epoch_id)
    WHERE run_id = planned.id AND suspect AND NOT excluded AND ST_DWithin(geom, focus, reach)
    ORDER BY point, residual DESC;

    INSERT INTO run_finding (run_id, kind, geom, detail)
    SELECT planned.id, 'doubtful_epoch', n.geom, d.doubt
    FROM _survey_doubts(ARRAY(
        SELECT DISTINCT district FROM survey WHERE inferred AND NOT adjusted AND (
            planned.area IS NULL OR id IN (SELECT survey_id FROM _nodes_in(planned.area))))) d,
        LATERAL (SELECT geom FROM node WHERE survey_id = d.id AND geom && focus LIMIT 1) n
    ORDER BY d.id;
END $$;

-- The figures by which a draft is judged. Filter the views by run_id.

CREATE OR REPLACE VIEW run_control_points AS
SELECT c.id, c.run_id, c.geom, c.point, e.name AS epoch, c.shift_east, c.shift_north, c.residual,
    c.suspect, c.excluded
FROM run_control c LEFT JOIN epoch e ON e.id = c.epoch_id;

COMMENT ON VIEW run_control_points IS 'The control points of a run, as they were when it was planned.';

CREATE OR REPLACE VIEW run_legal_parcels AS
SELECT run_id::bigint << 36 | feature_id AS id, run_id, feature_id AS parcel_id, coalesce(
        (SELECT number FROM feature WHERE id = feature_id),
        (SELECT number FROM retired_feature WHERE id = feature_id LIMIT 1)) AS number,
    old_area, area, area - old_area AS area_change
FROM run_legal_parcel;

COMMENT ON VIEW run_legal_parcels IS 'The change of area of each Grenzkataster parcel in a draft.';

CREATE OR REPLACE FUNCTION _offset_classes() RETURNS float8[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN '{0, 0.0001, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1}'::float8[];

CREATE OR REPLACE VIEW run_offsets AS
SELECT run_id, (_offset_classes())[class] AS at_least, (_offset_classes())[class + 1] AS under,
    coalesce(sum(count) FILTER (WHERE old_class = class), 0)::bigint AS straights_before,
    coalesce(sum(count) FILTER (WHERE new_class = class), 0)::bigint AS straights_after
FROM (
    SELECT run_id, width_bucket(abs(old_offset), _offset_classes()) AS old_class,
        width_bucket(abs(new_offset), _offset_classes()) AS new_class, count(*)
    FROM _straights GROUP BY 1, 2, 3
) pairs, generate_subscripts(_offset_classes(), 1) class
GROUP BY run_id, class;

COMMENT ON VIEW run_offsets IS 'The histogram of the straights'' offsets, before and after.';

-- Summed as numeric, or the last digits would depend on the order in which workers wrote.
CREATE OR REPLACE VIEW run_areas AS
SELECT run_id, category, count(*) AS faces,
    avg(abs(area - old_area)::numeric)::float8 AS mean_change,
    max(abs(area - old_area)) AS largest_change,
    avg((abs(area - old_area) / nullif(old_area, 0))::numeric)::float8 AS mean_relative_change
FROM run_face WHERE run_id <> 0 GROUP BY run_id, category;

COMMENT ON VIEW run_areas IS 'Mean and largest change of area, per face category.';

CREATE OR REPLACE VIEW run_shifts AS
SELECT change_id AS run_id, survey_id IS NOT NULL AS surveyed, count(*) AS nodes_moved,
    avg(shift) AS mean_shift,
    percentile_cont(0.5) WITHIN GROUP (ORDER BY shift) AS median_shift,
    sqrt(avg(shift * shift)) AS rms_shift, max(shift) AS largest_shift,
    avg(ST_X(geom) - ST_X(old_geom)) AS mean_east, avg(ST_Y(geom) - ST_Y(old_geom)) AS mean_north
FROM position_history, ST_Distance(old_geom, geom) shift WHERE tile_id IS NOT NULL AND shift > 0
GROUP BY change_id, survey_id IS NOT NULL;

COMMENT ON VIEW run_shifts IS 'Statistics of the shifts, for surveyed and for graphic nodes.';

CREATE OR REPLACE FUNCTION _run_with_draft(run_id bigint)
RETURNS run LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    drafted run;
BEGIN
    SELECT * INTO drafted FROM run WHERE id = run_id;
    IF NOT FOUND THEN
        RAISE 'There is no run %.', run_id;
    ELSIF drafted.state NOT IN ('solved', 'published') THEN
        RAISE 'Run % has no draft: it is %.', run_id, drafted.state;
    END IF;
    RETURN drafted;
END $$;

CREATE OR REPLACE FUNCTION compare_runs(run_id bigint, other_run_id bigint)
RETURNS TABLE (
    node_id bigint, geom geometry, other_geom geometry,
    difference_east float8, difference_north float8, difference float8)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    one run := _run_with_draft(run_id);
    other run := _run_with_draft(other_run_id);
BEGIN
    RETURN QUERY
    SELECT id, here, there, ST_X(there) - ST_X(here), ST_Y(there) - ST_Y(here),
        ST_Distance(here, there)
    FROM (
        SELECT d.node_id AS id,
            coalesce(a.geom, (_points_at(ARRAY[d.node_id], one.base_version_id, NULL))[1]) AS here,
            coalesce(b.geom, (_points_at(ARRAY[d.node_id], other.base_version_id, NULL))[1]) AS there
        FROM (SELECT r.node_id, r.geom FROM run_nodes r WHERE r.run_id = one.id) a
        FULL JOIN (SELECT r.node_id, r.geom FROM run_nodes r WHERE r.run_id = other.id) b
            USING (node_id) AS d OFFSET 0
    ) both_runs
    WHERE here IS NOT NULL AND there IS NOT NULL;
END $$;

COMMENT ON FUNCTION compare_runs IS 'Where two drafts put each node, and the difference.';

-- What a finished draft is judged by: its findings, its summary, and the limits that block it.

CREATE OR REPLACE FUNCTION _run_summary(drafted run)
RETURNS jsonb LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
BEGIN
    RETURN '{"largest_seam_gap": 0, "cross_validated_error": null, "shift_field": null, "advice": null}'
        || coalesce(drafted.summary, '{}') || _link_summary(drafted)
        || to_jsonb(tiles.*) || to_jsonb(faces.*) || to_jsonb(legal.*) || _observation_summary(drafted)
        || jsonb_build_object(
            'surveys_moved', (SELECT count(*) FROM run_survey WHERE run_id = drafted.id),
            'offsets', ARRAY(
                SELECT to_jsonb(o.*) - 'run_id' FROM run_offsets o
                WHERE run_id = drafted.id ORDER BY at_least),
            'areas', ARRAY(
                SELECT to_jsonb(a.*) - 'run_id' FROM run_areas a
                WHERE run_id = drafted.id ORDER BY category),
            'places', (
                SELECT coalesce(jsonb_object_agg(kind, count), '{}') FROM (
                    SELECT kind, count(*) FROM run_finding WHERE run_id = drafted.id GROUP BY kind
                ) kinds),
            'suspects', ARRAY(
                SELECT point FROM run_control c JOIN run_finding f USING (run_id, geom)
                WHERE run_id = drafted.id AND kind = 'suspect_control' AND f.size = c.residual
                GROUP BY point ORDER BY max(residual) DESC, point))
    FROM (
        SELECT count(*) AS tiles, count(*) FILTER (WHERE skipped) AS tiles_skipped,
            count(*) FILTER (WHERE widenings > 0) AS tiles_widened,
            coalesce(sum(nodes_moved), 0) AS nodes_moved, coalesce(sum(nodes_tied), 0) AS nodes_tied,
            coalesce(sum(riders_moved), 0) AS riders_moved,
            coalesce(max(largest_shift), 0) AS largest_shift,
            max(largest_position_error) AS largest_position_error,
            coalesce(sum(nodes_without_error), 0) AS nodes_without_error,
            coalesce(sum(shift_sum) / nullif(sum(nodes_moved), 0), 0)::float8 AS mean_shift,
            coalesce(sqrt(sum(shift_squares) / nullif(sum(nodes_moved), 0)), 0)::float8 AS rms_shift,
            coalesce(sum(own.straights), 0) AS straights,
            coalesce(sum(straights_kept), 0) AS straights_kept,
            coalesce(sum(straights_straightened), 0) AS straights_straightened,
            coalesce(max(largest_offset_change), 0) AS largest_offset_change,
            coalesce(max(largest_bow), 0) AS largest_bow, coalesce(sum(arcs), 0) AS arcs,
            coalesce(sum(joints), 0) AS joints, coalesce(sum(joints_kept), 0) AS joints_kept,
            coalesce(max(largest_joint_change), 0) AS largest_joint_change
        FROM tile, jsonb_to_record(summary) AS own(skipped boolean, nodes_moved bigint,
            nodes_tied bigint, largest_shift float8, shift_sum numeric, shift_squares numeric,
            straights bigint, straights_kept bigint, straights_straightened bigint,
            largest_offset_change float8, riders_moved bigint, largest_position_error float8,
            nodes_without_error bigint, largest_bow float8, arcs bigint, joints bigint,
            joints_kept bigint, largest_joint_change float8)
        WHERE run_id = drafted.id
    ) tiles, (
        SELECT count(*) AS faces, count(*) FILTER (WHERE NOT intact) AS faces_broken,
            coalesce(max(abs(area - old_area)), 0) AS largest_area_change
        FROM run_face WHERE run_id = drafted.id
    ) faces, (
        SELECT count(*) AS legal_parcels,
            coalesce(max(abs(area - old_area)), 0) AS largest_legal_area_change
        FROM run_legal_parcel WHERE run_id = drafted.id
    ) legal;
END $$;

-- Why a draft must not be published without an override: one sentence per kind of finding.
CREATE OR REPLACE FUNCTION _blockers(drafted run)
RETURNS text[] LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT DISTINCT ON (kind) format('%s, at %s (%s).', detail, _place(geom), concat_ws('; ',
            setting || ' is ' || (drafted.settings ->> setting),
            count(*) OVER (PARTITION BY kind) || ' such in all'))
        FROM run_finding JOIN (VALUES
            ('broken', NULL), ('bent', 'straight_tolerance'), ('large_shift', 'max_shift'),
            ('legal_area', 'max_legal_area_change'), ('parcel_area', 'max_area_change'),
            ('unmet', 'condition_tolerance')
        ) blocking(kind, setting) USING (kind)
        WHERE run_id = drafted.id AND (kind <> 'bent' OR drafted.settings ->> 'rounding' IS NULL
            AND drafted.settings ->> 'priority' IS DISTINCT FROM 'links')
        ORDER BY kind, size DESC NULLS LAST, id)
$$;

CREATE OR REPLACE FUNCTION _find_faults(finished run)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    finished_id CONSTANT integer := finished.id;
BEGIN
    INSERT INTO run_finding (run_id, kind, node_id, size, geom, detail)
    SELECT finished_id, 'broken', NULL::bigint, NULL::float8, ST_StartPoint(ST_ExteriorRing(geom)),
        format('Face %s is no longer valid', face_id)
    FROM run_face WHERE run_id = finished_id AND NOT intact
    UNION ALL
    SELECT finished_id, 'legal_area', NULL, abs(area - old_area),
        ST_PointOnSurface(ST_MakeValid(polygons)),
        format('The area of Grenzkataster parcel %s changes by %s m²',
            coalesce(number, feature_id::text), round((area - old_area)::numeric, 3))
    FROM run_legal_parcel, LATERAL (
        SELECT * FROM _drawn_features() WHERE id = feature_id OFFSET 0) f
    WHERE run_id = finished_id
        AND abs(area - old_area) > (finished.settings -> 'max_legal_area_change')::float8
    UNION ALL
    SELECT finished_id, 'bent', node_id, greatest(abs(new_offset - old_offset), abs(bow)),
        (SELECT geom FROM position_history WHERE (change_id, node_id) = (finished_id, s.node_id)),
        CASE WHEN abs(bow) > 2 * abs(new_offset - old_offset) AND NOT straightened
            THEN format('A straight line bows by %s mm', round(1000 * abs(bow)::numeric, 2))
            ELSE format('The offset of a straight goes from %s to %s mm',
                round(1000 * old_offset::numeric, 2), round(1000 * new_offset::numeric, 2)) END
    FROM _straights s
    WHERE run_id = finished_id AND finished.settings ->> 'straights' <> 'off' AND NOT kept
        AND EXISTS (SELECT FROM tile
            WHERE run_id = finished_id AND summary -> 'straights_kept' < summary -> 'straights');
    PERFORM _find_area_faults(finished), _find_misses(finished);
    IF finished.has_observations THEN
        PERFORM _find_observation_faults(finished);
    END IF;
END $$;

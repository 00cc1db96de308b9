-- Links in a run: the copy that it works from, how they check each other, and where they ended.

-- The runs in force that have taken a part of the map to this run's target, the oldest first.
CREATE OR REPLACE FUNCTION _earlier_runs(planned run) RETURNS SETOF run LANGUAGE sql STABLE
SET search_path FROM CURRENT AS $$
    SELECT r.* FROM run r JOIN version v ON v.run_id = r.id
    WHERE r.target_epoch_id = planned.target_epoch_id AND v.id <= planned.base_version_id
        AND v.id <@ (SELECT _versions_in_force()) AND EXISTS (SELECT FROM run_epoch WHERE run_id = r.id)
    ORDER BY v.id
$$;

-- The version whose places the links start from.
CREATE OR REPLACE FUNCTION _linked_version(planned run) RETURNS integer LANGUAGE sql STABLE
RETURN coalesce((SELECT min(base_version_id) FROM _earlier_runs(planned)), (planned).base_version_id);

CREATE OR REPLACE FUNCTION _link_reach() RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN 0.01;

-- A link starts on the nearest node within a centimetre, or else on such an edge, or else on nothing.
CREATE OR REPLACE FUNCTION _snapshot_links(planned run, links link_table, left_out text[])
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    reach CONSTANT float8 := _link_reach();
    base_id CONSTANT integer := _linked_version(planned);
BEGIN
    INSERT INTO run_link (
        run_id, point_id, name, geom, sigma, node_id, other_node_id, along, excluded, in_area)
    SELECT planned.id, o.point_id, p.name, ST_MakeLine(o.geom, n.geom), n.sigma,
        coalesce(node.id, edge.start_node_id), edge.end_node_id, edge.along, p.name = ANY (left_out),
        planned.area IS NULL OR ST_Intersects(planned.area, o.geom) OR EXISTS (
            SELECT FROM node own JOIN run_survey s ON (s.run_id, s.survey_id) = (planned.id, own.survey_id)
            WHERE own.id = node.id)
    FROM control_coordinate o
    CROSS JOIN LATERAL (SELECT * FROM control_point WHERE id = o.point_id OFFSET 0) p
    CROSS JOIN LATERAL (
        SELECT * FROM control_coordinate
        WHERE (point_id, epoch_id) = (o.point_id, links.new_epoch_id) OFFSET 0) n
    LEFT JOIN LATERAL (
        SELECT id FROM _nodes_then(base_id, ST_Expand(o.geom, reach))
        WHERE ST_Distance(geom, o.geom) <= reach
            AND EXISTS (SELECT FROM node WHERE node.id = _nodes_then.id)
        ORDER BY ST_Distance(geom, o.geom), id LIMIT 1) node ON true
    LEFT JOIN LATERAL (
        SELECT start_node_id, end_node_id, _along_at(half, share) AS along
        FROM (
            SELECT *, _edge_half_angle(arcs) AS half FROM _current_edges
            WHERE node.id IS NULL AND geom && ST_Expand(o.geom, 2 * reach) OFFSET 0) near,
            _foot_on_arc(ST_StartPoint(geom), ST_EndPoint(geom), half, NULL, o.geom)
        WHERE distance <= reach ORDER BY distance, near.id LIMIT 1) edge ON true
    WHERE o.epoch_id = links.old_epoch_id;
END $$;

-- What planning found by leaving each link out. It also gives the residual of one that starts on
-- nothing. Without `suspect`, the screening of control points decides that.
CREATE OR REPLACE FUNCTION _note_links(planned_id integer, entries jsonb)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_nestloop = off SET jit = off AS $$
BEGIN
    PERFORM _require_running(planned_id);
    UPDATE run_link l SET left_out_east = e.left_out_east, left_out_north = e.left_out_north,
        normalised_residual = e.normalised_residual, residual_east = e.residual_east,
        residual_north = e.residual_north, suspect = coalesce(e.suspect, l.name IN (
            SELECT point FROM run_control WHERE run_id = planned_id AND suspect))
    FROM jsonb_populate_recordset(NULL::run_link, entries) e
    WHERE (l.run_id, l.point_id) = (planned_id, e.point_id);

    IF (SELECT settings ->> 'interpolation' FROM run WHERE id = planned_id) = 'collocation' THEN
        UPDATE run_control c
        SET residual = sqrt(left_out_east ^ 2 + left_out_north ^ 2), suspect = l.suspect
        FROM run_link l WHERE (c.run_id, l.run_id, c.point) = (planned_id, planned_id, l.name);
        INSERT INTO run_finding (run_id, kind, node_id, size, geom, detail)
        SELECT run_id, 'suspect_control', node_id, size, ST_StartPoint(geom), format(
            'Link %s ends %s m from where the other links would put it', name, round(size::numeric, 3))
        FROM run_link, sqrt(left_out_east ^ 2 + left_out_north ^ 2) size
        WHERE run_id = planned_id AND suspect ORDER BY point_id;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _is_missed(residual float8, sigma float8)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN residual > greatest(0.01, 3 * sigma);

-- What acts on a node of a draft besides its link or its measured coordinates, in words.
CREATE OR REPLACE FUNCTION _holders(drafted run, held_id bigint, residual float8)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT coalesce(nullif(concat_ws(' and ',
        CASE WHEN _has_flag(flags, 'in_condition') THEN 'a condition' END,
        CASE WHEN _has_flag(flags, 'on_straight') THEN 'a straight' END,
        CASE WHEN _has_flag(flags, 'on_arc') THEN 'an arc' END,
        CASE WHEN _has_flag(flags, 'on_held_area') THEN 'a held area' END,
        CASE WHEN _has_flag(flags, 'tied') THEN 'the guard against crossing edges' END,
        CASE WHEN _has_flag(flags, 'placed_twice') THEN 'another link or measurement of that node' END,
        CASE WHEN residual < 3 * (drafted.settings ->> 'rounding')::float8 THEN 'rounding' END
    ), ''), 'its neighbours')
    FROM (SELECT (
        SELECT flags FROM position_history WHERE (change_id, node_id) = (drafted.id, held_id))) own(flags)
$$;

-- From the draft as it would be published, and so apart from the solver.
CREATE OR REPLACE FUNCTION _find_misses(finished run)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off
SET plan_cache_mode = force_custom_plan AS $$
BEGIN
    UPDATE run_link l SET (residual_east, residual_north) = (
        SELECT CASE WHEN along IS NULL THEN a.x + a.east ELSE ST_X(ST_StartPoint(l.geom))
                + (1 - along) * a.east + along * b.east - across * (b.north - a.north)
                END - ST_X(ST_EndPoint(l.geom)),
            CASE WHEN along IS NULL THEN a.y + a.north ELSE ST_Y(ST_StartPoint(l.geom))
                + (1 - along) * a.north + along * b.north + across * (b.east - a.east)
                END - ST_Y(ST_EndPoint(l.geom))
        FROM _node_shift(finished.id, finished.base_version_id, l.node_id) a,
            _node_shift(finished.id, finished.base_version_id, coalesce(other_node_id, l.node_id)) b,
            -- A place on an arc lies beside the chord. That on a straight edge counts as on it.
            LATERAL (SELECT CASE WHEN along IS NOT NULL THEN
                ((b.x - a.x) * (ST_Y(ST_StartPoint(l.geom)) - a.y) - (b.y - a.y) * (ST_X(ST_StartPoint(l.geom)) - a.x))
                / sqrt((b.x - a.x) ^ 2 + (b.y - a.y) ^ 2) END) aside(off),
            LATERAL (SELECT CASE WHEN abs(off) > _link_reach() THEN off / sqrt((b.x - a.x) ^ 2 + (b.y - a.y) ^ 2)
                ELSE 0 END) relative(across))
    WHERE run_id = finished.id AND in_area AND node_id IS NOT NULL;

    WITH missed AS (
        UPDATE run_link SET held_by = CASE
            WHEN finished.settings ->> 'interpolation' IS DISTINCT FROM 'collocation'
                THEN 'interpolation=inverse_distance, which does not pass through the links'
            WHEN node_id IS NULL OR along IS NOT NULL THEN 'the links around it, as it starts on no node'
            ELSE _holders(finished, node_id, sqrt(residual_east ^ 2 + residual_north ^ 2)) END
        WHERE run_id = finished.id AND NOT excluded
            AND _is_missed(sqrt(residual_east ^ 2 + residual_north ^ 2), sigma)
        RETURNING *
    )
    INSERT INTO run_finding (run_id, kind, node_id, size, geom, detail)
    SELECT run_id, 'missed_link', node_id, size, ST_StartPoint(geom),
        format('Link %s is missed by %s m. It is held by %s', name, round(size::numeric, 3), held_by)
    FROM missed, sqrt(residual_east ^ 2 + residual_north ^ 2) size ORDER BY point_id;

    -- Measured coordinates that went into a shift field, which the solver takes as it takes links.
    UPDATE run_measurement m SET (residual_east, residual_north, residual) = (
        SELECT off_east, off_north, sqrt(off_east ^ 2 + off_north ^ 2)
        FROM _node_shift(finished.id, finished.base_version_id, m.node_id) n,
            LATERAL (SELECT n.x + n.east - m.east, n.y + n.north - m.north) off(off_east, off_north))
    WHERE run_id = finished.id AND kind = 'coordinates' AND residual IS NULL;
    INSERT INTO run_finding (run_id, kind, node_id, size, geom, detail)
    SELECT run_id, 'missed_measurement', node_id, miss, geom,
        format('Measurement %s is missed by %s m. It is held by %s',
            concat_ws(', ', measurement_id, name), round(miss::numeric, 3),
            _holders(finished, node_id, miss))
    FROM run_measurement, abs(residual) miss
    WHERE run_id = finished.id AND east IS NOT NULL AND _is_missed(miss, sigma)
        AND weight = 1 AND (checked_by_field OR NOT suspect)
    ORDER BY measurement_id;
END $$;

CREATE OR REPLACE VIEW run_links AS
SELECT run_id::bigint << 36 | point_id AS id, run_id, geom,
    sqrt(residual_east ^ 2 + residual_north ^ 2) AS residual, residual_east, residual_north,
    name AS link, CASE WHEN along IS NULL THEN node_id END AS node_id, sigma,
    sqrt(left_out_east ^ 2 + left_out_north ^ 2) AS leave_one_out_error, normalised_residual,
    suspect, held_by IS NOT NULL AS missed, held_by, excluded
FROM run_link;

COMMENT ON VIEW run_links IS
'The links of a run: how far each is missed and why, and how far it is from what the others predict.';

CREATE OR REPLACE FUNCTION _link_summary(drafted run)
RETURNS jsonb LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    WITH own AS (
        SELECT link, residual, leave_one_out_error, suspect, missed FROM run_links
        WHERE run_id = drafted.id AND residual IS NOT NULL AND NOT excluded
    )
    SELECT jsonb_build_object(
        'links', count(*), 'links_missed', count(*) FILTER (WHERE missed),
        'largest_link_residual', coalesce(max(residual), 0),
        'worst_links', ARRAY(
            SELECT to_jsonb(own.*) FROM own
            ORDER BY CASE WHEN missed THEN residual END DESC NULLS LAST, suspect DESC,
                leave_one_out_error DESC NULLS LAST, link LIMIT 10))
    FROM own
$$;

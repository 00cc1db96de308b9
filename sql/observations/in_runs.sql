-- Measurements and conditions in a run. Measurements are copied when it is planned. Conditions are
-- read where a tile meets them, so that a run in a small area need not look at the others.

-- A measurement is used once. Taken into the wrong epoch, it would close a gap that a later run
-- closes again, so such a measurement waits.

-- The epoch of graphic nodes that no run has noted: that of the map's oldest survey, or else of its
-- oldest control points.
CREATE OR REPLACE FUNCTION _unnoted_epoch()
RETURNS integer LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT id FROM epoch e, LATERAL (SELECT EXISTS (
        SELECT FROM survey s
        WHERE epoch_id = e.id AND EXISTS (SELECT FROM node WHERE survey_id = s.id))) has(surveys)
    WHERE surveys OR EXISTS (SELECT FROM control_coordinate WHERE epoch_id = e.id)
    ORDER BY NOT surveys, starts_on NULLS LAST, id LIMIT 1
$$;

-- The epoch that a survey is in once the run is published.
CREATE OR REPLACE FUNCTION _survey_epoch_after(planned run, wanted integer)
RETURNS epoch LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT e FROM survey s JOIN epoch e ON e.id = CASE
        WHEN EXISTS (SELECT FROM run_survey WHERE (run_id, survey_id) = (planned.id, s.id))
        THEN planned.target_epoch_id ELSE s.epoch_id END WHERE s.id = wanted);
END $$;

-- Why the run must leave a measurement waiting, or NULL. `behind` says whether it may leave
-- surveys short of the `newest` epoch.
CREATE OR REPLACE FUNCTION _epoch_hindrance(
    planned run, m measurement, newest epoch, unnoted_id integer, behind boolean
) RETURNS text LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    reach CONSTANT float8 := 100;  -- metres; about as far as a survey drags graphic nodes
    measured node;
    own epoch;
    names text[];
BEGIN
    IF m.east IS NULL THEN
        names := ARRAY(
            SELECT DISTINCT e.name FROM node n, _survey_epoch_after(planned, n.survey_id) e
            WHERE n.id = ANY (m.node_ids) AND e.id IS NOT NULL ORDER BY 1);
        RETURN CASE WHEN cardinality(names) > 1 THEN format(
            'its nodes stay in the epochs %s. Take their surveys to one epoch',
            array_to_string(names, ' and ')) END;
    END IF;

    SELECT * INTO measured FROM node WHERE id = m.node_id;
    SELECT * INTO own FROM epoch WHERE id = coalesce(
        planned.target_epoch_id,
        (SELECT epoch_id FROM survey WHERE id = measured.survey_id),
        (SELECT epoch_id FROM graphic_epoch
         WHERE version_id <@ (SELECT _versions_in_force()) AND node_ids @> m.node_id
         ORDER BY version_id DESC LIMIT 1),
        unnoted_id);
    IF m.epoch_id IS NOT NULL AND m.epoch_id IS DISTINCT FROM own.id THEN
        RETURN format('its coordinates are in epoch %s, and this run does not take its node there',
            (SELECT name FROM epoch WHERE id = m.epoch_id));
    ELSIF m.epoch_id IS NULL AND planned.target_epoch_id IS NULL AND own.id <> newest.id THEN
        RETURN format('its coordinates name no epoch, and its node has yet to go from epoch %s to '
            '%s. Give it its epoch', own.name, newest.name);
    ELSIF behind AND measured.survey_id IS NULL THEN
        RETURN (
            SELECT format('survey %s nearby stays in epoch %s, and would drag its node off when it '
                'follows. Take that survey into the run', s.name, e.name)
            FROM (SELECT DISTINCT survey_id FROM _nodes_in(ST_Expand(measured.geom, reach))) near
            JOIN survey s ON s.id = near.survey_id, _survey_epoch_after(planned, s.id) e
            WHERE e.id NOT IN (own.id, newest.id) ORDER BY s.id LIMIT 1);
    END IF;
    RETURN NULL;
END $$;

-- The weak σ of this preset would even out the control shifts between surveys.
CREATE OR REPLACE FUNCTION _refuse_homogenised_shifts(planned run)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    IF EXISTS (SELECT FROM run_epoch WHERE run_id = planned.id) THEN
        RAISE 'The preset homogenise cannot change epochs: it would blur the control shifts.'
            USING HINT = 'Change the epoch first, with the setting measurements=ignore and no such '
                'preset. Or set epochs=keep.';
    END IF;
END $$;

-- The accepted conditions with a node in the run's area.
CREATE OR REPLACE FUNCTION _conditions_in(asked run)
RETURNS integer[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    IF asked.area IS NULL OR NOT EXISTS (SELECT FROM condition_node) THEN
        RETURN ARRAY(SELECT DISTINCT condition_id FROM condition_node);
    END IF;
    RETURN ARRAY(
        SELECT DISTINCT condition_id FROM _nodes_in(asked.area) n, LATERAL (
            SELECT condition_id FROM condition_node WHERE node_id = n.id OFFSET 0) named);
END $$;

-- These, and all that share nodes with them, directly or through others.
CREATE OR REPLACE FUNCTION _with_linked_conditions(ids integer[])
RETURNS SETOF integer LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    WITH RECURSIVE linked(id) AS (
        SELECT unnest(ids)
        UNION SELECT other.condition_id FROM linked, LATERAL (
            SELECT condition_id FROM condition_node WHERE node_id = ANY (ARRAY(
                SELECT node_id FROM condition_node WHERE condition_id = linked.id)) OFFSET 0) other
    )
    SELECT id FROM linked
$$;

CREATE OR REPLACE FUNCTION _take_measurements(planned run)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT SET jit = off AS $$
    WITH epochs AS MATERIALIZED (
        SELECT e AS newest, coalesce(
                (SELECT id FROM epoch WHERE name = planned.settings ->> 'graphic_epoch'),
                _unnoted_epoch()) AS unnoted_id,
            (planned.area IS NOT NULL OR planned.target_epoch_id IS NULL)
                AND EXISTS (SELECT FROM survey WHERE epoch_id <> e.id) AS behind
        FROM (SELECT (SELECT _newest_epoch() FROM control_coordinate LIMIT 1)) known(id)
        LEFT JOIN epoch e USING (id)
    ), waiting AS MATERIALIZED (
        SELECT m.*, CASE WHEN _is_orphaned(node_ids) THEN 'an edit has removed one of its nodes'
            ELSE _epoch_hindrance(planned, m, newest, unnoted_id, behind) END AS hindrance
        FROM measurement m, epochs
        WHERE NOT EXISTS (SELECT FROM _used_measurements() WHERE measurement_id = m.id)
            AND (planned.area IS NULL OR id IN (
                SELECT measurement_id FROM _nodes_in(planned.area) n
                JOIN measurement_node ON node_id = n.id))
    ), taken AS (
        INSERT INTO run_measurement (
            run_id, measurement_id, kind, name, node_ids, node_id, value, east, north, sigma, geom)
        SELECT planned.id, id, kind, name, node_ids, node_id, value, east, north, sigma,
            (SELECT geom FROM node WHERE id = node_id)
        FROM waiting WHERE hindrance IS NULL
    )
    INSERT INTO run_finding (run_id, kind, geom, detail)
    SELECT planned.id, 'left_out', _last_place(node_id),
        format('Measurement %s (%s) is left out: %s', id, kind, hindrance)
    FROM waiting WHERE hindrance IS NOT NULL ORDER BY id
$$;

-- The nodes that the setting `ellipses` names, besides the word "measured".
CREATE OR REPLACE FUNCTION _ellipse_nodes(settings jsonb)
RETURNS bigint[] LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT find_node(name) FROM jsonb_array_elements_text(settings -> 'ellipses') name
        WHERE name <> 'measured')
$$;

-- A map with no measurements or conditions costs a run these few probes of empty tables.
CREATE OR REPLACE FUNCTION _snapshot_observations(planned run)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    has_conditions boolean := EXISTS (SELECT FROM condition_node);
BEGIN
    IF planned.settings ->> 'preset' = 'homogenise' THEN
        PERFORM _refuse_homogenised_shifts(planned);
    END IF;
    IF planned.settings ->> 'measurements' = 'use' AND EXISTS (SELECT FROM measurement) THEN
        PERFORM _take_measurements(planned);
    END IF;
    IF has_conditions THEN
        INSERT INTO run_finding (run_id, kind, geom, detail)
        SELECT planned.id, 'left_out', _last_place(node_id), format(
            'Condition %s (%s) is left out: an edit has removed %s', id, kind,
            CASE kind WHEN 'area' THEN 'its parcel' ELSE 'one of its nodes' END)
        FROM condition JOIN unnest(_conditions_in(planned)) id USING (id)
        WHERE _is_orphaned(node_ids, parcel_id) ORDER BY id;
    END IF;
    IF planned.settings -> 'ellipses' <> '[]' THEN
        INSERT INTO run_ellipse (run_id, node_id, number, geom)
        SELECT planned.id, id, number, geom FROM node
        WHERE id = ANY (_ellipse_nodes(planned.settings) || ARRAY(
            SELECT unnest(node_ids) FROM run_measurement
            WHERE run_id = planned.id AND planned.settings -> 'ellipses' ? 'measured'));
    END IF;
    UPDATE run SET has_observations = true WHERE id = planned.id AND (has_conditions
        OR EXISTS (SELECT FROM run_measurement WHERE run_id = planned.id)
        OR EXISTS (SELECT FROM run_ellipse WHERE run_id = planned.id));
END $$;

-- Planning names the conditions to enforce, and measuring gives the figures of all.
CREATE OR REPLACE FUNCTION _note_conditions(running_id integer, entries jsonb)
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    INSERT INTO run_condition (
        run_id, condition_id, kind, name, geom, enforced, old_misclosure, misclosure, met)
    SELECT running_id, c.id, c.kind, c.name, _last_place(c.node_id), e.enforced, e.old_misclosure,
        e.misclosure, e.met
    FROM jsonb_populate_recordset(NULL::run_condition, entries) e JOIN condition c ON c.id = e.condition_id
    WHERE (SELECT state FROM run WHERE id = running_id) = 'running'
    ON CONFLICT (run_id, condition_id) DO UPDATE
    SET (old_misclosure, misclosure, met) = (excluded.old_misclosure, excluded.misclosure, excluded.met)
$$;

CREATE OR REPLACE FUNCTION _note_assessment(running_id integer, measurements jsonb, ellipses jsonb)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_nestloop = off AS $$
BEGIN
    IF (SELECT state FROM run WHERE id = running_id) = 'running' THEN
        UPDATE run_measurement m SET residual = e.residual, residual_east = e.residual_east,
            residual_north = e.residual_north
        FROM jsonb_populate_recordset(NULL::run_measurement, measurements) e
        WHERE m.run_id = running_id AND m.measurement_id = e.measurement_id AND e.residual IS NOT NULL;
        UPDATE run_measurement m SET redundancy = e.redundancy, suspect = e.suspect, weight = e.weight,
            normalised_residual = e.normalised_residual, checked_by_field = e.checked_by_field IS TRUE
        FROM jsonb_populate_recordset(NULL::run_measurement, measurements) e
        WHERE m.run_id = running_id AND m.measurement_id = e.measurement_id AND NOT m.checked_by_field;
        UPDATE run_ellipse n SET major = e.major, minor = e.minor, bearing = e.bearing
        FROM jsonb_populate_recordset(NULL::run_ellipse, ellipses) e
        WHERE n.run_id = running_id AND n.node_id = e.node_id;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _find_observation_faults(finished run)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    INSERT INTO run_finding (run_id, kind, node_id, size, geom, detail)
    SELECT run_id, 'suspect_measurement', node_id, normalised_residual, geom, format(
        'Measurement %s (%s) has a normalised residual of %s%s', measurement_id,
        concat_ws(', ', kind, name), round(normalised_residual::numeric, 1),
        CASE WHEN weight < 1 THEN ', and was reweighted' END)
    FROM run_measurement WHERE run_id = finished.id AND suspect
    UNION ALL
    -- Rounding may take each of a condition's nodes two steps.
    SELECT run_id, CASE WHEN misclosure <= 5 * step + allowed THEN 'off_grid' ELSE 'unmet' END,
        NULL, misclosure, geom, format('Condition %s (%s) is missed by %s mm', condition_id,
            concat_ws(', ', kind, name), round(1000 * misclosure::numeric, 1))
    FROM run_condition, coalesce((finished.settings ->> 'rounding')::float8, 0) step, LATERAL (
        SELECT CASE WHEN enforced THEN 0 ELSE old_misclosure END) asked(allowed)
    WHERE run_id = finished.id AND NOT met
        AND misclosure > allowed + greatest(step, (finished.settings -> 'condition_tolerance')::float8 / 2)
$$;

CREATE OR REPLACE FUNCTION _observation_summary(drafted run)
RETURNS jsonb LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT to_jsonb(measured.*) || to_jsonb(held.*) FROM (
        SELECT count(*) AS measurements, coalesce(
            array_agg(measurement_id ORDER BY normalised_residual DESC, measurement_id)
            FILTER (WHERE suspect), '{}') AS suspect_measurements
        FROM run_measurement WHERE run_id = drafted.id
    ) measured, (
        SELECT count(*) AS conditions, count(*) FILTER (WHERE met) AS conditions_met,
            count(*) FILTER (WHERE enforced) AS conditions_enforced
        FROM run_condition WHERE run_id = drafted.id AND met IS NOT NULL
    ) held
$$;

-- Measured coordinates take graphic nodes an unknown share of the way to the target epoch. Where
-- they follow, or surveys move, _note_graphic_epoch has noted that.
CREATE OR REPLACE FUNCTION _note_measured_epoch(opened integer, published run)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF published.target_epoch_id IS NOT NULL
        AND NOT EXISTS (SELECT FROM graphic_epoch WHERE version_id = opened)
        AND EXISTS (SELECT FROM run_measurement WHERE run_id = published.id AND east IS NOT NULL)
    THEN
        INSERT INTO graphic_epoch (version_id, epoch_id, certain, node_ids)
        SELECT opened, published.target_epoch_id, false, ids FROM _id_ranges($sql$
            SELECT node_id FROM position_history WHERE change_id = $1 AND changed AND node_id <@ (
                SELECT range_agg(ids) FROM run_graphic, unnest(node_ids) ids WHERE run_id = $1)
            $sql$, published.id) ids
        WHERE ids IS NOT NULL;
    END IF;
END $$;

-- As _why_stale.
CREATE OR REPLACE FUNCTION _why_observations_are_stale(draft run)
RETURNS text LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
BEGIN
    RETURN coalesce(
        (SELECT format('%s %s has been added, changed or removed', relation, row_id)
         FROM observation_change c WHERE id > draft.base_observation_change_id
            AND (relation = 'condition' OR draft.settings ->> 'measurements' = 'use')
            AND (EXISTS (SELECT FROM tile t WHERE t.run_id = draft.id AND coalesce(reach, core) && c.extent)
                OR draft.area IS NULL OR ST_Intersects(draft.area, c.extent))
         ORDER BY id LIMIT 1),
        (SELECT format('version %s has used measurement %s', used.version_id, measurement_id)
         FROM run_measurement r JOIN _used_measurements() used USING (measurement_id)
         WHERE r.run_id = draft.id AND used.run_id <> draft.id LIMIT 1));
END $$;

-- Requesting and cancelling runs.

-- Each run has its own queue, so that `geoadjust run` can work on that run alone. No
-- queueing_lock: a duplicate would abort the user's transaction.
CREATE OR REPLACE FUNCTION _defer(run_id integer, task text, tile_ids integer[] DEFAULT '{NULL}')
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT procrastinate_defer_jobs_v1(ARRAY(
        SELECT ROW(
            'run-' || run_id, task, 0, NULL, NULL,
            jsonb_strip_nulls(jsonb_build_object('id', run_id, 'tile_id', tile_id)), NULL
        )::procrastinate_job_to_defer_v1
        FROM unnest(tile_ids) tile_id))
$$;

CREATE OR REPLACE FUNCTION _locked_run(run_id bigint)
RETURNS run LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    locked run;
BEGIN
    SELECT * INTO locked FROM run WHERE id = run_id FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE 'There is no run %.', run_id;
    END IF;
    RETURN locked;
END $$;

CREATE OR REPLACE FUNCTION _checked_area(area geometry)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT AS $$
BEGIN
    IF ST_IsEmpty(area) OR GeometryType(ST_Force2D(area)) NOT IN ('POLYGON', 'MULTIPOLYGON') THEN
        RAISE 'The area must be a polygon or a multipolygon that is not empty.';
    ELSIF ST_IsValidReason(area) <> 'Valid Geometry' THEN
        RAISE 'The area is not a valid polygon: %.', ST_IsValidReason(area);
    END IF;
    RETURN ST_Multi(ST_Force2D(CASE ST_SRID(area)
        WHEN 0 THEN ST_SetSRID(area, _srid()) ELSE ST_Transform(area, _srid()) END));
END $$;

-- By date; those without one come after, in the order of loading. Links that were published count
-- only until control points come or are followed.
CREATE OR REPLACE FUNCTION _newest_epoch() RETURNS integer LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT AS $$
DECLARE
    used integer := (SELECT max(new_epoch_id) FROM link_table WHERE _frozen_by(new_epoch_id) IS NOT NULL);
    is_past boolean := EXISTS (
        SELECT FROM _control_epochs() e WHERE e.id > used OR EXISTS (
            SELECT FROM run r JOIN version v ON v.run_id = r.id
            WHERE r.target_epoch_id = e.id AND v.id > _frozen_by(used)));
    newest integer := (
        SELECT id FROM epoch e WHERE EXISTS (SELECT FROM control_coordinate WHERE epoch_id = e.id)
            AND NOT (is_past AND id <= used AND _is_of_links(id))
        ORDER BY starts_on DESC NULLS FIRST, id DESC LIMIT 1);
BEGIN
    IF newest IS NULL THEN
        RAISE 'There are no control points to follow.'
            USING HINT = 'Load them with geoadjust.load_control.';
    END IF;
    RETURN newest;
END $$;

-- Links and homogenising get a shift field, unless the user asks for something of the thesis's method.
CREATE OR REPLACE FUNCTION _with_interpolation(given jsonb, target_id integer)
RETURNS jsonb LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    preset text := coalesce(given ->> 'preset', 'default');
BEGIN
    IF (preset = 'homogenise' OR preset = 'default' AND _is_of_links(target_id))
        AND NOT given ?| ARRAY(SELECT jsonb_array_elements_text(_thesis_settings()))
    THEN
        given := '{"interpolation": "collocation"}' || given;
    END IF;
    -- Such links are for the whole map, however few they are.
    IF given ->> 'interpolation' = 'collocation' AND _is_of_links(target_id) AND preset <> 'homogenise' THEN
        given := jsonb_build_object('graphic_nodes', 'follow',
            'control_max_distance', _setting_rules() #> '{control_max_distance, maximum}') || given;
    END IF;
    RETURN given;
END $$;

-- A map with no surveys can only follow as a whole. It does so unasked if its epoch is not in doubt.
CREATE OR REPLACE FUNCTION _settings_for_this_map(asked jsonb, target_id integer)
RETURNS jsonb LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT settings || CASE
        WHEN settings ->> 'epochs' = 'keep' THEN '{"graphic_nodes": "stay"}'
        WHEN given ? 'graphic_nodes' OR EXISTS (SELECT FROM node WHERE survey_id IS NOT NULL) THEN '{}'
        WHEN settings ->> 'graphic_epoch' IS NOT NULL OR _is_of_links(target_id)
            OR EXISTS (
                SELECT FROM graphic_epoch WHERE certain AND version_id <@ (SELECT _versions_in_force()))
            OR 2 = (SELECT count(*) FROM _control_epochs())
        THEN '{"graphic_nodes": "follow"}'::jsonb ELSE '{}' END
    FROM _with_interpolation(asked, target_id) given, _full_settings(given) settings
$$;

CREATE OR REPLACE FUNCTION request_run(
    target_epoch text DEFAULT NULL, area geometry DEFAULT NULL, settings jsonb DEFAULT NULL,
    reason text DEFAULT NULL
) RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    target_id integer;
    run_id integer;
BEGIN
    IF NOT EXISTS (SELECT FROM node) THEN
        RAISE 'The map is empty.' USING HINT = 'Import it first.';
    END IF;
    -- Checked ahead of the INSERT, so that a refused request uses up no run id.
    area := _checked_area(area);
    PERFORM _full_settings(settings);
    settings := coalesce(settings, '{}');
    IF target_epoch IS NULL AND NOT EXISTS (SELECT FROM control_coordinate)
        AND (EXISTS (SELECT FROM measurement) OR EXISTS (SELECT FROM condition WHERE accepted))
    THEN
        settings := settings || '{"epochs": "keep"}';
    END IF;
    IF _full_settings(settings) ->> 'epochs' = 'change' THEN
        target_id := CASE WHEN target_epoch IS NULL THEN _newest_epoch() ELSE _epoch_id(target_epoch) END;
    ELSIF target_epoch IS NOT NULL THEN
        RAISE 'A run with epochs=keep has no target epoch. Leave out one of the two.';
    END IF;
    INSERT INTO run (target_epoch_id, area, settings, reason)
    VALUES (target_id, area, _settings_for_this_map(_with_matches(settings, target_id), target_id), reason)
    RETURNING id INTO run_id;
    PERFORM _defer(run_id, 'plan'), _warn_if_no_worker();
    RETURN run_id;
END $$;

COMMENT ON FUNCTION request_run IS
'Queue a run to an epoch, for all surveys or for those with a node in the area. Returns its id.';

CREATE OR REPLACE FUNCTION cancel_run(run_id bigint, reason text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    was run := _locked_run(run_id);
BEGIN
    IF was.state NOT IN ('queued', 'running', 'solved') THEN
        RAISE 'Run % cannot be cancelled: it is %.', run_id, was.state;
    END IF;
    PERFORM _stop_run(was.id, 'cancelled', concat_ws(': ', 'Cancelled by ' || session_user, reason));
END $$;

COMMENT ON FUNCTION cancel_run IS 'Stop a run, or discard its draft.';

CREATE OR REPLACE FUNCTION _stop_run(stopped_id integer, new_state text, cause text)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    UPDATE run SET state = new_state, error = cause, finished_at = clock_timestamp()
    WHERE id = stopped_id;
    DELETE FROM procrastinate_jobs WHERE queue_name = 'run-' || stopped_id AND status = 'todo';
$$;

-- A new run, so that the old one stays on record as it ended.
CREATE OR REPLACE FUNCTION retry_run(run_id bigint)
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    was run := _locked_run(run_id);
    again integer;
BEGIN
    IF was.state NOT IN ('failed', 'cancelled', 'solved') THEN
        RAISE 'Run % cannot be retried: it is %.', run_id, was.state;
    END IF;
    again := request_run(
        (SELECT name FROM epoch WHERE id = was.target_epoch_id), was.area, was.settings, was.reason);
    UPDATE run SET retry_of = was.id WHERE id = again;
    RETURN again;
END $$;

COMMENT ON FUNCTION retry_run IS
'Queue a new run like a failed, cancelled or outdated one. Returns the new id.';

-- The surveys that the run would move if it were planned now. For links that have yet to move the
-- whole map, one with no epoch is where the links start.
CREATE OR REPLACE FUNCTION _surveys_to_move(asked run)
RETURNS TABLE (id integer, name text, epoch_id integer) LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    start_id integer := (
        SELECT old_epoch_id FROM link_table WHERE new_epoch_id = asked.target_epoch_id AND NOT EXISTS (
            SELECT FROM run r JOIN version v ON v.run_id = r.id
            WHERE r.target_epoch_id = asked.target_epoch_id AND r.area IS NULL
                AND v.id <@ (SELECT _versions_in_force())));
BEGIN
    IF asked.target_epoch_id IS NULL THEN
        RETURN;
    ELSIF asked.area IS NULL THEN
        RETURN QUERY SELECT s.id, s.name, coalesce(s.epoch_id, start_id) FROM survey s
        WHERE s.epoch_id IS DISTINCT FROM asked.target_epoch_id
            AND EXISTS (SELECT FROM node WHERE survey_id = s.id);
    ELSE
        RETURN QUERY SELECT s.id, s.name, coalesce(s.epoch_id, start_id) FROM survey s
        WHERE s.epoch_id IS DISTINCT FROM asked.target_epoch_id
            AND s.id IN (SELECT survey_id FROM _nodes_in(asked.area));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _announce_run()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM pg_notify('geoadjust', jsonb_build_object('run_id', NEW.id, 'state', NEW.state)::text);
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER announce_run AFTER INSERT OR UPDATE OF state ON run
FOR EACH ROW EXECUTE FUNCTION _announce_run();

-- Making a draft the current map, or giving back the room of a discarded one.

-- Why a draft no longer fits its inputs, or NULL if it still does.
CREATE OR REPLACE FUNCTION _why_stale(draft run)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT coalesce(
        (SELECT format('version %s (%s by %s) has changed the map where this run read it',
            v.id, concat_ws(' ', v.kind, v.run_id), v.made_by)
         FROM version v JOIN tile t ON t.run_id = draft.id AND t.reach && v.extent
         WHERE v.id > draft.base_version_id ORDER BY v.id LIMIT 1),
        -- The extent holds only a version's nodes, and their edges may reach far beyond it.
        (SELECT format('version %s has moved an edge where this run read the map', v.id)
         FROM version v JOIN tile t ON t.run_id = draft.id,
            ST_Expand(t.reach, coalesce((v.summary ->> 'largest_shift')::float8, 0)) near,
            LATERAL (SELECT * FROM current_edges WHERE geom && v.extent AND geom && near OFFSET 0) e
         WHERE v.id > draft.base_version_id AND ST_Intersects(e.geom, near) AND EXISTS (
            SELECT FROM node WHERE id IN (start_node_id, end_node_id) AND version_id = v.id)
         ORDER BY v.id LIMIT 1),
        (SELECT format('the control points of epoch %s have changed', e.name)
         FROM run_epoch r JOIN epoch e ON e.id = r.epoch_id
         WHERE r.run_id = draft.id AND r.revision <> e.revision LIMIT 1),
        (SELECT format('survey %s has changed its epoch, or has entered or left the run',
            (SELECT name FROM survey WHERE id = coalesce(planned.survey_id, now.id)))
         FROM (SELECT * FROM run_survey WHERE run_id = draft.id) planned
         FULL JOIN _surveys_to_move(draft) now ON now.id = planned.survey_id
         WHERE planned.survey_id IS NULL OR planned.epoch_id IS DISTINCT FROM now.epoch_id LIMIT 1),
        (SELECT 'graphic nodes have changed their epoch, or have entered or left the run'
         FROM (SELECT * FROM run_graphic WHERE run_id = draft.id) planned
         FULL JOIN _graphic_sources(draft) now USING (epoch_id)
         WHERE draft.settings ->> 'graphic_nodes' = 'follow'
            AND planned.node_ids IS DISTINCT FROM now.node_ids LIMIT 1),
        (SELECT format('version %s has changed points of survey %s', h.version_id, s.name)
         FROM _changes(draft.base_version_id, current_version()) h
         JOIN run_survey r ON r.run_id = draft.id AND r.survey_id = h.survey_id
         JOIN survey s ON s.id = r.survey_id
         LIMIT 1),
        _why_observations_are_stale(draft))
$$;

-- Delete the edges or drawings with these ids that a run drew. With no run, delete the current ones.
CREATE OR REPLACE FUNCTION _drop_shapes(relation text, ids int8multirange, drawn_by integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    -- The statistics take a new run_id for rare. Without the + 0, each of its rows would be
    -- compared with each stretch of ids.
    EXECUTE format('DELETE FROM %I USING unnest($1) ids '
        'WHERE id >= lower(ids) AND id < upper(ids) AND (run_id + 0 = $2 OR $2 IS NULL)',
        CASE WHEN drawn_by IS NULL THEN format('_current_%ss', relation) ELSE relation END)
    USING ids, drawn_by;
END $$;

-- The edges, faces or features that may no longer be as a draft's workers found them. The versions
-- since then lie far away, or the draft would be stale, but a long parcel may reach that far.
CREATE OR REPLACE FUNCTION _overtaken(draft run, relation text)
RETURNS int8multirange LANGUAGE sql STABLE SET search_path FROM CURRENT SET enable_seqscan = off AS $$
    SELECT coalesce(_id_ranges(format($sql$
        SELECT id FROM %1$I WHERE until_version_id > %2$s
        UNION SELECT shape.id FROM version v, LATERAL (%3$s OFFSET 0) shape WHERE v.id > %2$s $sql$,
        'retired_' || relation, draft.base_version_id,
        CASE WHEN relation <> 'feature'
            THEN format('SELECT id FROM _current_%ss WHERE geom && v.extent AND geom && $1', relation)
            -- A new feature on old nodes lies in no extent.
            ELSE $sql$
                SELECT id FROM _current_drawings WHERE polygons && v.extent AND polygons && $1
                UNION ALL SELECT id FROM _current_drawings WHERE lines && v.extent AND lines && $1
                UNION ALL SELECT id FROM feature f WHERE version_id = v.id AND NOT _is_point(geometry_type)
                    AND (SELECT coalesce(polygons, lines) FROM _current_drawings WHERE id = f.id) && $1 $sql$
        END), (SELECT _envelope(ST_Extent(reach)) FROM tile WHERE run_id = draft.id)), '{}')
$$;

-- The shapes that the workers drew take the place of the current ones, as soon as a version names
-- the run. The few that were overtaken are drawn anew instead, so call it once the nodes have moved.
CREATE OR REPLACE FUNCTION _adopt_shapes(opened integer, draft run)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    edges CONSTANT int8multirange := _overtaken(draft, 'edge');
    faces CONSTANT int8multirange := _overtaken(draft, 'face');
    features CONSTANT int8multirange := _overtaken(draft, 'feature');
    among CONSTANT text := 'id = ANY (ARRAY('
        'SELECT generate_series(lower(ids), upper(ids) - 1) FROM unnest(%L::int8multirange) ids))';
BEGIN
    PERFORM _drop_shapes('edge', edges, draft.id), _drop_shapes('drawing', features, draft.id);
    PERFORM _drop_shapes('edge', edge_ids - edges, NULL), _drop_shapes('drawing', drawing_ids - features, NULL)
    FROM tile WHERE run_id = draft.id;
    UPDATE tile SET edge_ids = NULL, drawing_ids = NULL WHERE run_id = draft.id;
    WITH adopted AS (
        UPDATE face f SET run_id = draft.id FROM run_face drawn
        WHERE (drawn.run_id, drawn.face_id) = (draft.id, f.id) AND NOT f.id <@ faces RETURNING f.id)
    DELETE FROM run_face USING adopted WHERE (run_id, face_id) = (0, adopted.id);
    PERFORM _redraw(opened, format(among, edges), format(among, faces), format(among, features));
END $$;

-- The checks of each row would inherit the caller's force_custom_plan, and be planned each time.
CREATE OR REPLACE FUNCTION _move_surveys(opened integer, draft run)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT SET plan_cache_mode = auto AS $$
BEGIN
    INSERT INTO survey_history (survey_id, version_id, old_epoch_id, new_epoch_id, was_adjusted)
    SELECT s.id, opened, s.epoch_id, draft.target_epoch_id, s.adjusted
    FROM run_survey r JOIN survey s ON s.id = r.survey_id WHERE r.run_id = draft.id;
    UPDATE survey s SET epoch_id = draft.target_epoch_id, adjusted = true
    FROM run_survey r WHERE r.run_id = draft.id AND s.id = r.survey_id;
END $$;

-- `by_rule` makes the version in the name of the person who set the rule off.
CREATE OR REPLACE FUNCTION _publish(run_id bigint, reason text, override boolean, by_rule boolean)
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    opened integer := _open_version();
    draft run := _locked_run(run_id);
    stale text;
    changed geometry;
BEGIN
    IF draft.state = 'published' THEN
        RAISE 'Run % is published already, as version %.',
            draft.id, (SELECT id FROM version v WHERE v.run_id = draft.id);
    ELSIF draft.state <> 'solved' THEN
        RAISE 'Run % cannot be published: it is %.', draft.id, draft.state
            USING HINT = coalesce(draft.error, 'A worker must solve it first.');
    END IF;

    -- Hold the inputs still. The epochs are written, not just locked, so that a change of control
    -- points from an older snapshot fails instead of missing the freeze.
    UPDATE epoch SET revision = revision
    WHERE id IN (SELECT epoch_id FROM run_epoch r WHERE r.run_id = draft.id);
    PERFORM FROM survey
    WHERE id IN (SELECT survey_id FROM run_survey r WHERE r.run_id = draft.id) FOR NO KEY UPDATE;
    stale := _why_stale(draft);
    IF stale IS NOT NULL THEN
        RAISE 'Run % is out of date: since it was planned, %.', draft.id, stale
            USING HINT = 'Request it again, or call geoadjust.retry_run.';
    END IF;
    IF cardinality(draft.blockers) > 0 THEN
        IF override IS NOT true THEN
            RAISE 'Run % is blocked. %', draft.id, array_to_string(draft.blockers, ' ')
                USING HINT = 'Look at its findings. To publish it all the same, give an override '
                    'and a reason.';
        ELSIF coalesce(reason, '') !~ '\S' THEN
            RAISE 'An override needs a reason.';
        END IF;
        UPDATE run SET override_reason = _publish.reason WHERE id = draft.id;
        draft.summary := draft.summary || jsonb_build_object('overridden', draft.blockers);
    END IF;

    changed := _swept(draft.id, '{swept, swept_by_riders}');
    PERFORM _note_graphic_epoch(opened, draft);  -- while the area still holds the same nodes
    PERFORM _note_measured_epoch(opened, draft);
    PERFORM _move_nodes(opened, draft.id);
    PERFORM _adopt_shapes(opened, draft);
    PERFORM _move_surveys(opened, draft);

    UPDATE run SET state = 'published', error = NULL WHERE id = draft.id;
    IF by_rule THEN
        draft.summary := draft.summary || jsonb_build_object('published_by_worker', session_user);
    END IF;
    PERFORM _close_version(
        'run', coalesce(reason, draft.reason), draft.settings, draft.summary, changed, draft.id,
        made_by => CASE WHEN by_rule THEN draft.requested_by END);
    PERFORM _write_back(opened);
    RETURN opened;
END $$;

CREATE OR REPLACE FUNCTION publish_run(
    run_id bigint, reason text DEFAULT NULL, override boolean DEFAULT false
) RETURNS integer LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT _publish(run_id, reason, override, by_rule => false)
$$;

COMMENT ON FUNCTION publish_run IS
'Make a draft the current map, unless its inputs have changed or it breaks a limit. Returns the version.';

-- Lets a worker publish the runs, and only the runs, that a rule has marked for it.
-- Returns why it did not.
CREATE OR REPLACE FUNCTION _auto_publish(solved_id integer)
RETURNS text LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    draft run;
    cause text;
BEGIN
    SELECT * INTO draft FROM run WHERE id = solved_id AND state = 'solved' AND auto_publish;
    IF FOUND THEN
        cause := _why_it_waits(draft);
        IF cause IS NOT NULL THEN
            RAISE 'Run % waits for a person. %', solved_id, cause;
        END IF;
        PERFORM _publish(solved_id, NULL, override => false, by_rule => true);
    END IF;
    RETURN NULL;
EXCEPTION WHEN raise_exception THEN
    cause := 'Not published. ' || SQLERRM;
    UPDATE run r SET error = concat_ws(' ', cause, _replace_if_stale(r))
    WHERE id = solved_id AND state = 'solved' AND error IS NULL;
    RETURN cause;
END $$;

-- Nobody watches a rule's run, so one that other work has overtaken is tried again, a few times.
CREATE OR REPLACE FUNCTION _replace_if_stale(overtaken run)
RETURNS text LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    again integer;
BEGIN
    IF overtaken.rule_id IS NULL OR overtaken.base_version_id IS NULL
        OR _why_stale(overtaken) IS NULL OR 5 <= (
            WITH RECURSIVE tried(id) AS (
                SELECT overtaken.id UNION ALL SELECT retry_of FROM run JOIN tried USING (id))
            SELECT count(id) FROM tried)
    THEN
        RETURN NULL;
    END IF;
    INSERT INTO run (target_epoch_id, area, settings, reason, rule_id, auto_publish, retry_of,
        requested_by)
    SELECT target_epoch_id, area, settings, reason, rule_id, auto_publish, id, requested_by
    FROM run WHERE id = overtaken.id RETURNING id INTO again;
    PERFORM _defer(again, 'plan');
    RETURN format('Run %s takes its place.', again);
END $$;

CREATE OR REPLACE TRIGGER audit AFTER UPDATE OF override_reason ON run FOR EACH ROW
WHEN (NEW.override_reason IS DISTINCT FROM OLD.override_reason) EXECUTE FUNCTION _audit();

-- A rule's draft is replaced once it is out of date and has been retried, or the rule has run again
-- in its area.
CREATE OR REPLACE FUNCTION _cancel_replaced_drafts()
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    UPDATE run r SET state = 'cancelled', error = concat_ws(' ', error, 'Pruned, as it was replaced.')
    WHERE state = 'solved' AND rule_id IS NOT NULL AND CASE
        WHEN EXISTS (
            SELECT FROM run later WHERE later.retry_of = r.id OR later.id > r.id
                AND later.rule_id = r.rule_id AND ST_Intersects(later.area, r.area) IS NOT false)
        THEN _why_stale(r) IS NOT NULL END
$$;

-- The runs stay on record, with their summaries.
CREATE OR REPLACE FUNCTION prune_drafts()
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    discarded integer[];
    drafted tile;
    relation text;
BEGIN
    PERFORM _open_version();  -- for the right to delete shapes; no version is made
    PERFORM _cancel_replaced_drafts();
    discarded := ARRAY(
        SELECT id FROM run r WHERE state IN ('cancelled', 'failed')
            AND EXISTS (SELECT FROM tile WHERE run_id = r.id));
    -- This waits for a worker that is still writing a tile.
    FOR drafted IN DELETE FROM tile WHERE run_id = ANY (discarded) RETURNING * LOOP
        PERFORM _drop_shapes('edge', drafted.edge_ids, drafted.run_id),
            _drop_shapes('drawing', drafted.drawing_ids, drafted.run_id);
        DELETE FROM tile_seam WHERE tile_id = drafted.id;
    END LOOP;
    DELETE FROM position_history WHERE change_id = ANY (discarded);
    FOREACH relation IN ARRAY '{run_straight, run_face, run_legal_parcel, run_finding,
        run_control, run_graphic, run_survey, run_measurement, run_condition, run_ellipse,
        run_link, run_shift_field}'::text[]
    LOOP
        EXECUTE format('DELETE FROM %I WHERE run_id = ANY ($1)', relation) USING discarded;
    END LOOP;
    UPDATE map SET open_version_id = NULL;
    RETURN cardinality(discarded);
END $$;

COMMENT ON FUNCTION prune_drafts IS
'Delete the drafts of cancelled and failed runs, and the replaced ones of rules. Returns how many.';

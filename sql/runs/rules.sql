-- Events that queue runs. The triggers fire once per statement, and the run is queued in the
-- user's own transaction, so a rollback takes it back.

-- `why` is the reason that the person gave for the change.
CREATE OR REPLACE FUNCTION _fire_rules(
    fired_event text, target text, area geometry, cause text, why text DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    rule run_rule;
    target_id integer := CASE WHEN target IS NOT NULL THEN _epoch_id(target) END;
    -- With no target, the run changes no epoch unless the rule says so.
    unless_given jsonb := CASE WHEN target IS NULL THEN '{"epochs": "keep"}' ELSE '{}' END;
    queued integer;
BEGIN
    why := coalesce(nullif(why, ''), nullif(current_setting('geoadjust.reason', true), ''));
    FOR rule IN
        SELECT * FROM run_rule WHERE event = fired_event AND enabled AND EXISTS (SELECT FROM node)
        ORDER BY id
    LOOP
        -- A run that this transaction queued has not been planned, so it can take this event too.
        SELECT id INTO queued FROM run
        WHERE rule_id = rule.id AND state = 'queued' AND (target IS NULL OR target_epoch_id = target_id)
            AND id = ANY (string_to_array(current_setting('geoadjust.queued', true), ',')::int[]);
        IF FOUND THEN
            UPDATE run r SET area = ST_Multi(ST_Union(r.area, _fire_rules.area)) WHERE id = queued;
            CONTINUE;
        END IF;
        queued := request_run(target, area, unless_given || rule.settings,
            format('Rule %s: %s%s', rule.id, cause, ' (' || why || ')'));
        UPDATE run SET rule_id = rule.id, auto_publish = rule.publish, requested_by = _person()
        WHERE id = queued;
        PERFORM set_config('geoadjust.queued',
            concat_ws(',', nullif(current_setting('geoadjust.queued', true), ''), queued), true);
    END LOOP;
END $$;

-- Epochs without a date count as newer than all with one, in the order of their creation.
CREATE OR REPLACE FUNCTION _newest_complete_epoch() RETURNS epoch LANGUAGE sql STABLE
SET search_path FROM CURRENT AS $$
    SELECT * FROM epoch WHERE complete ORDER BY starts_on DESC NULLS FIRST, id DESC LIMIT 1
$$;

CREATE OR REPLACE FUNCTION _epochs_changed()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    newest epoch := _newest_complete_epoch();
BEGIN
    -- Completing an older epoch must not take the map back to it.
    IF NOT EXISTS (SELECT FROM new_rows WHERE id = newest.id) THEN
        RETURN NULL;
    ELSIF TG_OP = 'UPDATE' THEN
        IF EXISTS (SELECT FROM old_rows WHERE id = newest.id AND complete) THEN
            RETURN NULL;
        END IF;
    END IF;
    PERFORM _fire_rules(
        'epoch_completed', newest.name, NULL, format('epoch %s is complete', newest.name));
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER epochs_inserted AFTER INSERT ON epoch
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _epochs_changed();
CREATE OR REPLACE TRIGGER epochs_updated AFTER UPDATE ON epoch
REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
FOR EACH STATEMENT EXECUTE FUNCTION _epochs_changed();

-- The area is a dot on one node of each survey, which chooses just these surveys.
CREATE OR REPLACE FUNCTION _fire_import_rules(survey_ids integer[], why text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    newest epoch := _newest_complete_epoch();
    dots geometry;
BEGIN
    IF NOT EXISTS (SELECT FROM run_rule WHERE event = 'older_features_imported' AND enabled) THEN
        RETURN;
    END IF;
    SELECT ST_Union(ST_Expand(n.geom, 0.0004)) INTO dots
    FROM survey s JOIN epoch e ON e.id = s.epoch_id,
        LATERAL (SELECT geom FROM node WHERE survey_id = s.id LIMIT 1) n
    WHERE s.id IN (SELECT unnest(survey_ids)) AND (coalesce(e.starts_on, 'infinity'), e.id)
        < (coalesce(newest.starts_on, 'infinity'), newest.id) AND newest.id IS NOT NULL;
    IF dots IS NOT NULL THEN
        PERFORM _fire_rules('older_features_imported', newest.name, dots,
            format('surveys older than epoch %s came into the map', newest.name), why);
    END IF;
END $$;

-- Surveys often get their epoch only after the import. Publishing and reverting change epochs
-- too, but never from none, so they cannot set off another run.
CREATE OR REPLACE FUNCTION _surveys_changed()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    IF (SELECT open_version_id FROM map) IS NULL THEN
        PERFORM _fire_import_rules(ARRAY(SELECT id FROM old_rows WHERE epoch_id IS NULL));
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER surveys_updated AFTER UPDATE ON survey
REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION _surveys_changed();

-- The area has a margin, because another run may move the nodes before this one is planned.
CREATE OR REPLACE FUNCTION _observations_added()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    fired_event text := TG_TABLE_NAME || 's_added';
    places bigint[];
BEGIN
    IF NOT EXISTS (SELECT FROM run_rule WHERE event = fired_event AND enabled) THEN
        RETURN NULL;
    ELSIF TG_TABLE_NAME = 'measurement' THEN
        places := ARRAY(SELECT node_id FROM new_rows);
    ELSE
        places := ARRAY(SELECT node_id FROM new_rows WHERE accepted);
    END IF;
    IF cardinality(places) > 0 THEN
        PERFORM _fire_rules(fired_event, NULL,
            (SELECT ST_Union(ST_Expand(geom, 5)) FROM unnest(_points(places)) geom),
            format('%ss were added or corrected', TG_TABLE_NAME));
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER rules_on_insert AFTER INSERT ON measurement
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _observations_added();
CREATE OR REPLACE TRIGGER rules_on_update AFTER UPDATE ON measurement
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _observations_added();
CREATE OR REPLACE TRIGGER rules_on_insert AFTER INSERT ON condition
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _observations_added();
CREATE OR REPLACE TRIGGER rules_on_update AFTER UPDATE ON condition
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _observations_added();

-- The findings that block no publisher, but that a person should have seen.
CREATE OR REPLACE FUNCTION _kinds_to_see() RETURNS text[] LANGUAGE sql IMMUTABLE
RETURN '{suspect_control, suspect_measurement, missed_link, missed_measurement, displaced}'::text[];

-- Why a rule's draft must not publish itself: one sentence per kind of finding, or NULL.
CREATE OR REPLACE FUNCTION _why_it_waits(drafted run)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT string_agg(sentence, ' ' ORDER BY array_position(_kinds_to_see(), kind)) FROM (
        SELECT DISTINCT ON (kind) kind, format('%s, at %s (%s; %s such in all).',
            detail, _place(geom), kind, count(*) OVER (PARTITION BY kind)) AS sentence
        FROM run_finding
        WHERE run_id = drafted.id AND kind = ANY (_kinds_to_see()) AND NOT EXISTS (
            SELECT FROM run_rule WHERE id = drafted.rule_id AND kind = ANY (publish_despite))
        ORDER BY kind, size DESC NULLS LAST, id) worst
$$;

CREATE OR REPLACE FUNCTION _check_rule()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT NEW.publish_despite <@ _kinds_to_see() THEN
        RAISE 'publish_despite is %. It may hold only %.',
            NEW.publish_despite, array_to_string(_kinds_to_see(), ', ');
    END IF;
    IF NEW.event = 'table_changed' AND (NEW.publish OR NEW.settings <> '{}') THEN
        RAISE 'A rule on the event table_changed makes no run, but a sync. It takes no settings, and no publish.';
    END IF;
    IF _full_settings(NEW.settings) ->> 'epochs' = 'keep'
        AND NEW.event IN ('epoch_completed', 'older_features_imported')
    THEN
        RAISE 'A rule on the event % changes epochs, so it cannot have epochs=keep.', NEW.event;
    END IF;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER check_rule BEFORE INSERT OR UPDATE ON run_rule
FOR EACH ROW EXECUTE FUNCTION _check_rule();

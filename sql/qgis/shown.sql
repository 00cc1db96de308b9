-- Which draft or version the QGIS project shows. Each login chooses for itself.
-- Users save their projects, so the views in geoadjust_qgis keep their columns as the public ones do.

-- One row. The old map is that of old_version_id. The new one is that of new_version_id, moved by
-- the run draft_id if that is not NULL.
CREATE OR REPLACE FUNCTION _shown(
    OUT run_id integer, OUT version_id integer, OUT old_version_id integer, OUT new_version_id integer,
    OUT draft_id integer, OUT is_chosen boolean
) LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    choice shown_draft;
    drafted run;
BEGIN
    SELECT * INTO choice FROM shown_draft WHERE login = session_user;
    SELECT * INTO drafted FROM run WHERE state IN ('solved', 'published') AND choice.version_id IS NULL
    ORDER BY id = choice.run_id IS true DESC, id DESC LIMIT 1;
    SELECT v.id, v.run_id INTO version_id, run_id FROM version v
    WHERE v.id = choice.version_id OR v.run_id = drafted.id;
    IF FOUND THEN
        old_version_id := version_id - 1;
        new_version_id := version_id;
    ELSE
        run_id := drafted.id;
        draft_id := drafted.id;
        old_version_id := drafted.base_version_id;
        new_version_id := drafted.base_version_id;
    END IF;
    is_chosen := (choice.run_id = run_id OR choice.version_id = version_id) IS true;
END $$;

CREATE OR REPLACE FUNCTION _shown_title() RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN s.new_version_id IS NULL THEN 'There is no draft yet.' ELSE concat(
        CASE WHEN v.id IS NULL THEN 'Draft of run ' || r.id
            WHEN r.id IS NULL THEN format('Version %s (%s)', v.id, v.kind)
            ELSE format('Version %s, published from run %s', v.id, r.id) END,
        CASE WHEN NOT _is_of_links(e.id) THEN ', to epoch ' || e.name END,
        ': ' || left(nullif(coalesce(v.reason, r.reason), ''), 80)) END
    FROM _shown() s LEFT JOIN run r ON r.id = s.run_id LEFT JOIN version v ON v.id = s.version_id
    LEFT JOIN epoch e ON e.id = r.target_epoch_id
$$;

-- What a person must know of the draft that is shown, and of the runs that have none yet.
CREATE OR REPLACE FUNCTION _shown_warnings() RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT nullif(concat_ws(E'\n',
        CASE WHEN r.state = 'solved' AND cardinality(r.blockers) > 0 THEN 'Blocked: ' || r.blockers[1] END,
        CASE WHEN r.state = 'solved' AND r.base_version_id < current_version()
            THEN 'The map has changed since this draft was made.' END,
        CASE WHEN s.version_id < current_version() THEN format('The map is now at version %s.', current_version()) END,
        CASE WHEN newest.state IN ('solved', 'published') AND s.is_chosen AND newest.id IS DISTINCT FROM r.id
            THEN format('You have chosen this one. The newest is run %s.', newest.id) END,
        CASE WHEN newest.state = 'failed' THEN format('Run %s has failed: %s', newest.id, left(newest.error, 300)) END,
        (SELECT concat_ws(' ', format('Run %s is %s.', id, state), _no_worker_warning()) FROM run
         WHERE state IN ('queued', 'running') ORDER BY id DESC LIMIT 1)), '')
    FROM _shown() s LEFT JOIN run r ON r.id = s.run_id
    LEFT JOIN (SELECT * FROM run WHERE state <> 'cancelled' ORDER BY id DESC LIMIT 1) newest ON true
$$;

-- The length to which the arrows are scaled. A version that no run made has no statistics.
CREATE OR REPLACE FUNCTION _usual_shift() RETURNS float8 LANGUAGE sql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
    SELECT nullif(coalesce((SELECT (summary ->> 'rms_shift')::float8 FROM run WHERE id = s.run_id), (
        SELECT sqrt(avg(shift ^ 2)) FROM (
            SELECT shift FROM node_history WHERE version_id = s.version_id AND shift > 0 AND EXISTS (
                SELECT FROM version WHERE id = s.version_id AND kind <> 'import') LIMIT 2000) sample)), 0)
    FROM _shown() s
$$;

-- Its geometry covers the map, so that a click anywhere reaches its actions.
CREATE OR REPLACE VIEW geoadjust_qgis.shown AS
SELECT 1 AS id, (SELECT _envelope(ST_Expand(ST_Extent(extent), 50000)) FROM version) AS geom,
    s.run_id, s.version_id, _shown_title() AS title, concat_ws(' ',
        CASE WHEN r.id IS NOT NULL THEN format('Nodes moved: %s. Mean shift: %s m. Largest: %s m.',
            to_char((summary -> 'nodes_moved')::bigint, 'FM999,999,999,990'),
            round((summary -> 'mean_shift')::numeric, 3), round((summary -> 'largest_shift')::numeric, 3)) END,
        (SELECT format('Findings reviewed: %s of %s.', count(*) FILTER (WHERE reviewed), count(*))
         FROM run_findings WHERE run_id = s.run_id HAVING count(*) > 0)) AS figures,
    _shown_warnings() AS warnings, _usual_shift() AS usual_shift
FROM _shown() s LEFT JOIN run r ON r.id = s.run_id;

COMMENT ON VIEW geoadjust_qgis.shown IS
'The draft or version that QGIS shows you. Set run_id or version_id to choose one, or both to NULL for the newest.';

CREATE OR REPLACE FUNCTION _choose_shown()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    DELETE FROM shown_draft WHERE login = session_user;
    -- Of the two columns, the one that was changed counts.
    IF NEW.version_id IS NOT NULL AND (NEW.run_id IS NULL OR NEW.version_id IS DISTINCT FROM OLD.version_id) THEN
        PERFORM _require(NEW.version_id BETWEEN 1 AND current_version(),
            'There is no version %s. The newest is %s.', NEW.version_id::text, current_version()::text);
        INSERT INTO shown_draft (login, version_id) VALUES (session_user, NEW.version_id);
    ELSIF NEW.run_id IS NOT NULL THEN
        INSERT INTO shown_draft (login, run_id) SELECT session_user, id FROM _run_with_draft(NEW.run_id);
    END IF;
    NOTIFY qgis, 'geoadjust';
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER choose INSTEAD OF UPDATE ON geoadjust_qgis.shown
FOR EACH ROW EXECUTE FUNCTION _choose_shown();

-- QGIS listens on this channel alone. It then draws the map anew, and forgets where it has snapped.
CREATE OR REPLACE FUNCTION _tell_qgis() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NOTIFY qgis, 'geoadjust';
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER tell_qgis AFTER INSERT OR UPDATE OF state ON run
FOR EACH ROW EXECUTE FUNCTION _tell_qgis();
CREATE OR REPLACE TRIGGER tell_qgis AFTER INSERT ON version FOR EACH ROW EXECUTE FUNCTION _tell_qgis();
CREATE OR REPLACE TRIGGER tell_qgis AFTER INSERT OR UPDATE OR DELETE ON finding_review
FOR EACH ROW EXECUTE FUNCTION _tell_qgis();

-- Graphic nodes have no survey to carry their epoch, so graphic_epoch notes it by ranges of node
-- ids. Without it, a second run with graphic_nodes=follow would shift them again. Where the epoch
-- cannot be known, that is noted too, and the user must name it.

-- Where dates do not tell, the target of a run is not taken for the oldest.
CREATE OR REPLACE FUNCTION _oldest_epoch(target_id integer) RETURNS integer LANGUAGE sql STABLE
SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN target.starts_on < e.starts_on THEN target.id ELSE e.id END
    FROM epoch e, epoch target
    WHERE target.id = target_id AND e.id <> target_id
        AND (_is_of_links(target_id) OR NOT _is_of_links(e.id))
        AND EXISTS (SELECT FROM control_coordinate WHERE epoch_id = e.id)
    ORDER BY e.starts_on NULLS LAST, e.id LIMIT 1
$$;

-- The nodes of a run's area, split by the newest note on each. Some may have none.
CREATE OR REPLACE FUNCTION _graphic_notes(asked run)
RETURNS SETOF graphic_epoch LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    wanted int8multirange := CASE WHEN asked.area IS NULL
        THEN (SELECT multirange(int8range(1, next_node_id)) FROM map)
        ELSE _id_ranges('SELECT id FROM _nodes_in($1)', asked.area) END;
    noted graphic_epoch;
BEGIN
    FOR noted IN
        SELECT * FROM graphic_epoch
        WHERE version_id <@ (SELECT _versions_in_force()) AND node_ids && wanted
        ORDER BY version_id DESC
    LOOP
        CONTINUE WHEN NOT noted.node_ids && wanted;
        noted.node_ids := noted.node_ids * wanted;
        wanted := wanted - noted.node_ids;
        RETURN NEXT noted;
    END LOOP;
    RETURN QUERY SELECT NULL::integer, NULL::integer, NULL::boolean, wanted WHERE NOT isempty(wanted);
END $$;

-- The epochs that the run's graphic nodes would leave if it were planned now.
CREATE OR REPLACE FUNCTION _graphic_sources(asked run)
RETURNS SETOF run_graphic LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT asked.id, source_id, range_agg(ids)
    FROM _graphic_notes(asked), unnest(node_ids) ids, coalesce(
        CASE WHEN certain THEN epoch_id END,
        (SELECT id FROM epoch WHERE name = asked.settings ->> 'graphic_epoch'),
        epoch_id, (SELECT _oldest_epoch(asked.target_epoch_id))) source_id
    WHERE source_id <> asked.target_epoch_id GROUP BY source_id
$$;

CREATE OR REPLACE FUNCTION _require_graphic_epochs(planned run)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    doubt record;
BEGIN
    IF planned.settings ->> 'graphic_epoch' IS NOT NULL THEN
        RETURN;
    ELSIF _oldest_epoch(planned.target_epoch_id) IS NULL THEN
        RAISE 'No other epoch has control points, so there is no shift to follow.';
    END IF;
    SELECT v.id, v.kind, n.geom, (SELECT name FROM epoch WHERE id = noted.epoch_id) AS guess
    INTO doubt
    FROM _graphic_notes(planned) noted JOIN version v ON v.id = noted.version_id,
        unnest(noted.node_ids) ids, LATERAL (
            SELECT geom FROM node WHERE id >= lower(ids) AND id < upper(ids) AND survey_id IS NULL
                AND NOT id <@ (SELECT _riding_nodes())
            ORDER BY id LIMIT 1) n
    -- Links start from the map as it is, unless a run has taken a node part of their way already.
    WHERE NOT certain AND (NOT _is_of_links(planned.target_epoch_id)
        OR v.kind = 'run' AND noted.epoch_id = planned.target_epoch_id)
    LIMIT 1;
    IF FOUND THEN
        RAISE 'The epoch of some graphic nodes is not known, such as the one at %: version % %.',
            _place(doubt.geom), doubt.id, CASE doubt.kind
                WHEN 'run' THEN 'moved them only as far as their neighbours pulled'
                ELSE 'brought them into a map that a run had moved' END
            USING HINT = format('Name it with the setting graphic_epoch; %s is likely. '
                'If they are in several epochs, run area by area.', doubt.guess);
    END IF;
END $$;

-- A run with graphic_nodes=stay moves them by an unknown share of the way.
CREATE OR REPLACE FUNCTION _note_graphic_epoch(opened integer, published run)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    INSERT INTO graphic_epoch (version_id, epoch_id, certain, node_ids)
    SELECT opened, published.target_epoch_id, follows, ids
    FROM (SELECT published.settings ->> 'graphic_nodes' = 'follow') setting(follows), LATERAL (
        SELECT CASE WHEN follows OR published.area IS NULL
            THEN (SELECT range_agg(ids) FROM _graphic_notes(published), unnest(node_ids) ids)
            ELSE _id_ranges(
                'SELECT node_id FROM position_history WHERE change_id = $1 AND changed', published.id)
        END OFFSET 0) noted(ids)
    WHERE ids IS NOT NULL AND (follows OR EXISTS (SELECT FROM run_survey WHERE run_id = published.id))
$$;

-- After a run, nothing tells in which coordinates an edit was drawn, unless it was drawn in a table
-- that has followed the whole map. Call it before the edit is written; nodes that lose their survey
-- count as new.
CREATE OR REPLACE FUNCTION _note_new_graphic_nodes(opened integer, first_new bigint)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    likely integer := (
        SELECT epoch_id FROM graphic_epoch WHERE version_id <@ (SELECT _versions_in_force())
        ORDER BY version_id DESC LIMIT 1);
    is_certain boolean := false;
BEGIN
    IF likely IS NOT NULL THEN
        IF _is_syncing_known_tables() THEN
            SELECT certain AND area IS NULL INTO is_certain
            FROM graphic_epoch JOIN version v ON v.id = version_id JOIN run r ON r.id = v.run_id
            WHERE v.id <@ (SELECT _versions_in_force()) ORDER BY v.id DESC LIMIT 1;
        END IF;
        INSERT INTO graphic_epoch (version_id, epoch_id, certain, node_ids)
        SELECT opened, likely, is_certain IS true, ids FROM _id_ranges($sql$
            SELECT id FROM staged_node s WHERE CASE WHEN id >= $1 THEN true
                ELSE survey_id IS NULL AND (SELECT survey_id FROM node WHERE id = s.id) IS NOT NULL END
            $sql$, first_new) ids
        WHERE ids IS NOT NULL;
    END IF;
END $$;

-- A survey may get its epoch after its points have been put on nodes that a run has moved.
CREATE OR REPLACE FUNCTION _refuse_second_shift(planned_id integer)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    clash record;
BEGIN
    IF NOT EXISTS (SELECT FROM version WHERE run_id IS NOT NULL)
        OR _is_of_links((SELECT target_epoch_id FROM run WHERE id = planned_id))
    THEN
        RETURN;
    END IF;
    SELECT s.name AS survey, own.name AS own, theirs.name AS theirs, n.geom INTO clash
    FROM run_survey moving JOIN survey s ON s.id = moving.survey_id AND NOT s.adjusted
    JOIN epoch own ON own.id = s.epoch_id
    CROSS JOIN LATERAL (SELECT id, geom FROM node WHERE survey_id = s.id OFFSET 0) n
    CROSS JOIN LATERAL (SELECT * FROM position_history WHERE node_id = n.id OFFSET 0) h
    JOIN version v ON v.run_id = h.change_id JOIN run r ON r.id = v.run_id
    JOIN epoch theirs ON theirs.id = _epoch_under_links(r.target_epoch_id, NULL)
    WHERE moving.run_id = planned_id AND h.changed AND h.survey_id IS DISTINCT FROM s.id
        AND v.id <@ (SELECT _versions_in_force())
        AND (coalesce(own.starts_on, 'infinity'), own.id)
            < (coalesce(theirs.starts_on, 'infinity'), theirs.id)
    LIMIT 1;
    IF FOUND THEN
        RAISE 'Survey % is in epoch %, but its node at % was moved to epoch % before it had that '
            'survey, and would be shifted twice.',
            clash.survey, clash.own, _place(clash.geom), clash.theirs
            USING HINT = 'Correct the survey''s epoch, or remove its point there.';
    END IF;
END $$;

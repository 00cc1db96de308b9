-- The two epochs of a link table are no states of the control points. Links improve the map within
-- the epoch that it is in, so a later change of epoch starts from that one.

CREATE OR REPLACE FUNCTION _is_of_links(epoch_id integer) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM link_table WHERE epoch_id IN (old_epoch_id, new_epoch_id));

CREATE OR REPLACE FUNCTION _control_epochs() RETURNS SETOF epoch LANGUAGE sql STABLE
SET search_path FROM CURRENT AS $$
    SELECT * FROM epoch e
    WHERE NOT _is_of_links(id) AND EXISTS (SELECT FROM control_coordinate WHERE epoch_id = e.id)
$$;

-- Of an epoch of links: the epoch of the control points that the map was in. Where that is in
-- doubt, it is the one that the user has named, if any. Any other epoch is returned as it is.
CREATE OR REPLACE FUNCTION _epoch_under_links(source_id integer, named_id integer)
RETURNS integer LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    links link_table;
    newest_then integer;
BEGIN
    SELECT * INTO links FROM link_table WHERE source_id IN (old_epoch_id, new_epoch_id);
    IF NOT FOUND THEN
        RETURN source_id;
    END IF;
    SELECT id INTO newest_then FROM _control_epochs() WHERE id < links.old_epoch_id
    ORDER BY starts_on DESC NULLS FIRST, id DESC LIMIT 1;
    IF NOT FOUND THEN  -- as for a map with no surveys, which starts in the older of two epochs
        RETURN coalesce(named_id, (
            SELECT (array_agg(id ORDER BY starts_on NULLS LAST, id))[1] FROM _control_epochs()
            HAVING count(*) = 2));
    END IF;
    -- If the map had yet to reach the newest epoch, the links may have led there or not.
    RETURN CASE WHEN (
        SELECT bool_and(_epoch_under_links(id, named_id) IS NOT DISTINCT FROM newest_then)
        FROM unnest(links.map_epoch_ids) id WHERE id < links.old_epoch_id
    ) THEN newest_then ELSE named_id END;
END $$;

-- The epoch whose coordinates stand for the source in this run.
CREATE OR REPLACE FUNCTION _epoch_with_control(source_id integer, planned run)
RETURNS integer LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    found_id integer;
BEGIN
    IF _is_of_links(planned.target_epoch_id) THEN
        RETURN coalesce((
            SELECT old_epoch_id FROM link_table
            WHERE new_epoch_id = planned.target_epoch_id AND source_id = ANY (map_epoch_ids)), source_id);
    END IF;
    found_id := _epoch_under_links(
        source_id, (SELECT id FROM _control_epochs() WHERE name = planned.settings ->> 'graphic_epoch'));
    IF found_id IS NULL AND EXISTS (SELECT FROM run_epoch WHERE (run_id, epoch_id) = (planned.id, source_id)) THEN
        RAISE 'Links have moved the map to %, and it is not known which epoch of the control points '
            'it is in.', (SELECT name FROM epoch WHERE id = source_id)
            USING HINT = format('Name it with the setting graphic_epoch: one of %s.', (
                SELECT string_agg(name, ', ' ORDER BY starts_on, id) FROM _control_epochs()));
    END IF;
    RETURN found_id;
END $$;

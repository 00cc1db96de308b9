-- Link tables: pairs of an old and a new place. Each makes two epochs, NAME-old and NAME-new, and
-- its shifts apply to the map as it stands, in whichever epochs that is.

-- version_id is the version in force that moved the map by them, if there is one.
CREATE OR REPLACE FUNCTION _links()
RETURNS TABLE (table_id integer, version_id integer, places float8[], point_id integer, sigma float8)
LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT l.id, applied.id, ARRAY[ST_X(o.geom), ST_Y(o.geom), ST_X(n.geom), ST_Y(n.geom)], o.point_id, n.sigma
    FROM link_table l CROSS JOIN LATERAL (
        SELECT min(v.id) FROM run r JOIN version v ON v.run_id = r.id
        WHERE r.target_epoch_id = l.new_epoch_id AND v.id <@ (SELECT _versions_in_force())) applied(id)
    JOIN control_coordinate o ON o.epoch_id = l.old_epoch_id
    JOIN control_coordinate n ON (n.point_id, n.epoch_id) = (o.point_id, l.new_epoch_id)
$$;

-- The table to write to: the newest if it has this name and nothing rests on it, else a new one.
CREATE OR REPLACE FUNCTION _link_table_named(wanted text)
RETURNS link_table LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    chosen link_table;
    free text := wanted;
    attempt integer := 1;
BEGIN
    LOOP
        SELECT * INTO chosen FROM link_table WHERE name = free AND _frozen_by(new_epoch_id) IS NULL
            AND new_epoch_id = (SELECT max(id) FROM epoch);
        IF FOUND THEN
            RETURN chosen;
        END IF;
        EXIT WHEN NOT EXISTS (SELECT FROM epoch WHERE name IN (free || '-old', free || '-new'))
            AND NOT EXISTS (SELECT FROM link_table WHERE name = free);
        attempt := attempt + 1;
        free := wanted || '-' || attempt;
    END LOOP;
    PERFORM _add_epochs(ARRAY[free || '-old', free || '-new']);
    INSERT INTO link_table (name, old_epoch_id, new_epoch_id, map_epoch_ids)
    VALUES (free, _epoch_id(free || '-old'), _epoch_id(free || '-new'), '{}') RETURNING * INTO chosen;
    RETURN chosen;
END $$;

CREATE OR REPLACE FUNCTION _drawn_prefix(links link_table) RETURNS text LANGUAGE sql IMMUTABLE
RETURN links.name || '/drawn-';

-- Writers of links queue up, and no run is published meanwhile.
CREATE OR REPLACE FUNCTION _hold_links() RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT pg_advisory_xact_lock(hashtext('geoadjust links'));
    SELECT NULL::void FROM map FOR SHARE;
$$;

CREATE OR REPLACE FUNCTION _note_map_epochs(links link_table)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    UPDATE link_table SET map_epoch_ids = ARRAY(
        SELECT epoch_id FROM survey s
        WHERE epoch_id IS NOT NULL AND EXISTS (SELECT FROM node WHERE survey_id = s.id)
        UNION SELECT epoch_id FROM _graphic_sources(jsonb_populate_record(
            NULL::run, jsonb_build_object('target_epoch_id', links.new_epoch_id)))
        ORDER BY 1)
    WHERE id = links.id
$$;

CREATE OR REPLACE FUNCTION _check_link_sigmas(sigmas float8[], link_count integer)
RETURNS void LANGUAGE plpgsql IMMUTABLE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require(sigmas IS NULL OR cardinality(sigmas) = link_count AND NOT EXISTS (
            SELECT FROM unnest(sigmas) sigma WHERE sigma NOT BETWEEN 0 AND 100),
        'Each link needs a sigma from 0 to 100 m, or NULL if it is exact.');
END $$;

CREATE OR REPLACE FUNCTION load_links(
    name text, old_easts float8[], old_norths float8[], new_easts float8[], new_norths float8[],
    sigmas float8[] DEFAULT NULL
) RETURNS jsonb LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_nestloop = off SET jit = off AS $$
DECLARE
    link_count integer := cardinality(old_easts);
    earlier record;
    chosen link_table;
    old_name text;
    new_name text;
    points text[];
    counts jsonb;
BEGIN
    IF coalesce(btrim(name), '') = '' OR coalesce(link_count, 0) = 0 OR EXISTS (
        SELECT FROM unnest(old_easts, old_norths, new_easts, new_norths) given(a, b, c, d)
        WHERE num_nulls(a, b, c, d) > 0)
    THEN
        RAISE 'A link table needs a name, and four arrays of one length with no NULL.';
    END IF;
    PERFORM _check_link_sigmas(sigmas, link_count), _hold_links();

    -- Links that have moved the map once must not move it again.
    -- A copy may have been rounded, so a link counts again within 1 cm and a quarter of its length.
    SELECT table_id, version_id, count(*) = link_count AND count(*) = count(a)
            AND bool_and(places = ARRAY[a, b, c, d]) AS same,
        count(*) FILTER (WHERE (a, b) <> (c, d)) AS repeated
    INTO earlier
    FROM _links() LEFT JOIN unnest(old_easts, old_norths, new_easts, new_norths) given(a, b, c, d)
        ON (round(a), round(b)) = (round(places[1]), round(places[2]))
        AND greatest(abs(a - places[1]), abs(b - places[2]), abs(c - places[3]), abs(d - places[4]))
            <= least(0.01, greatest(abs(c - a), abs(d - b)) / 4)
    WHERE version_id IS NOT NULL GROUP BY table_id, version_id ORDER BY same DESC, repeated DESC LIMIT 1;
    IF earlier.same THEN
        SELECT * INTO chosen FROM link_table WHERE id = earlier.table_id;
    ELSIF earlier.repeated > 0 THEN
        RAISE 'Version % has moved the map by % of these links already.',
            earlier.version_id, earlier.repeated
            USING HINT = format('To correct that, go back to version %s with geoadjust.revert_to '
                'and load them again. To move the map further, link from its present coordinates.',
                earlier.version_id - 1);
    ELSE
        chosen := _link_table_named(btrim(name));
    END IF;
    SELECT o.name, n.name INTO old_name, new_name FROM epoch o, epoch n
    WHERE (o.id, n.id) = (chosen.old_epoch_id, chosen.new_epoch_id);
    IF earlier.same THEN
        RETURN jsonb_build_object('added', 0, 'changed', 0, 'unchanged', 2 * link_count,
            'epochs', ARRAY[old_name, new_name], 'version_id', earlier.version_id);
    END IF;

    points := ARRAY(SELECT chosen.name || '/' || rank FROM generate_series(1, link_count) rank);
    -- The links that were added to it one by one stay.
    DELETE FROM control_coordinate WHERE epoch_id IN (chosen.old_epoch_id, chosen.new_epoch_id)
        AND point_id NOT IN (SELECT p.id FROM control_point p
            WHERE p.name IN (SELECT unnest(points)) OR starts_with(p.name, _drawn_prefix(chosen)));
    counts := load_control(points || points,
        array_fill(old_name, ARRAY[link_count]) || array_fill(new_name, ARRAY[link_count]),
        old_easts || new_easts, old_norths || new_norths);
    UPDATE control_coordinate c SET sigma = nullif(given.sigma, 0)
    FROM unnest(points, sigmas) given(name, sigma) JOIN control_point p USING (name)
    WHERE (c.point_id, c.epoch_id) = (p.id, chosen.new_epoch_id)
        AND c.sigma IS DISTINCT FROM nullif(given.sigma, 0);
    PERFORM _note_map_epochs(chosen);
    RETURN counts || jsonb_build_object('epochs', ARRAY[old_name, new_name], 'version_id', NULL);
END $$;

COMMENT ON FUNCTION load_links IS
'Load pairs of places, from the map as it is to where it shall be. Returns the counts and two epochs.';

CREATE OR REPLACE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON link_table
FOR EACH ROW EXECUTE FUNCTION _audit();

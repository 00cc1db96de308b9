-- Keeping the pairs that geoadjust_db/matching finds.

CREATE OR REPLACE FUNCTION _check_matching(sigma float8, max_distance float8)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require(sigma IS NULL OR sigma BETWEEN 0.00001 AND 100, 'sigma must be from 0.00001 to 100 m.');
    PERFORM _require(max_distance BETWEEN 0.001 AND 200, 'The largest distance must be from 0.001 to 200 m.');
    PERFORM _require(EXISTS (SELECT FROM node), 'The map is empty. Import it first.');
END $$;

-- What an earlier search with this layer has left undecided gives way to the new one.
CREATE OR REPLACE FUNCTION _begin_matching(layer text, max_distance float8, summary jsonb)
RETURNS integer LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    DELETE FROM match WHERE layer = $1 AND state IN ('proposed', 'doubtful');
    DELETE FROM unmatched_point WHERE layer = $1;
    INSERT INTO matching (layer, max_distance, summary, made_by) VALUES ($1, $2, $3, _person())
    RETURNING id;
$$;

-- An entry with no node is a point with no partner.
CREATE OR REPLACE FUNCTION _add_matches(own_id integer, entries jsonb)
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    WITH given AS (
        SELECT layer, e.*, ST_SetSRID(ST_MakePoint(east, north), _srid()) AS point
        FROM matching, jsonb_to_recordset(entries) e(
            number text, node_id bigint, other_node_id bigint, old_east float8, old_north float8,
            east float8, north float8, sigma float8, sure boolean, score float8, reason text)
        WHERE id = own_id
    ), paired AS (
        INSERT INTO match (matching_id, layer, number, node_ids, geom, sigma, state, score, reason)
        SELECT own_id, layer, number,
            CASE other_node_id WHEN node_id THEN ARRAY[node_id] ELSE ARRAY[node_id, other_node_id] END,
            ST_MakeLine(ST_SetSRID(ST_MakePoint(old_east, old_north), ST_SRID(point)), point), sigma,
            CASE WHEN sure THEN 'proposed' ELSE 'doubtful' END, score, reason
        FROM given WHERE node_id IS NOT NULL
    )
    INSERT INTO unmatched_point (matching_id, layer, number, geom, reason)
    SELECT own_id, layer, number, point, reason FROM given WHERE node_id IS NULL
$$;

CREATE OR REPLACE FUNCTION _end_matching(own_id integer, accept boolean)
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT _decide_matches(ARRAY(
        SELECT id FROM match WHERE matching_id = own_id AND state = 'proposed'), 'accepted')
    FROM matching WHERE accept AND id = own_id
$$;

CREATE OR REPLACE FUNCTION request_match(
    source regclass, sigma float8 DEFAULT NULL, max_distance float8 DEFAULT 10,
    accept boolean DEFAULT false, reason text DEFAULT NULL
) RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require(num_nulls(source, accept) = 0, 'source and accept must not be NULL.');
    PERFORM _check_matching(sigma, max_distance);
    RETURN _queue_rows('match', source,
        jsonb_build_object('sigma', sigma, 'max_distance', max_distance, 'accept', accept), reason);
END $$;

COMMENT ON FUNCTION request_match IS
'Queue the search for pairs between the map and an accurate table or view. Returns the id in edits.';

-- Whether a run has taken the whole map to this epoch, and no survey is behind.
CREATE OR REPLACE FUNCTION _is_all_in(target_id integer) RETURNS boolean LANGUAGE sql STABLE
SET search_path FROM CURRENT AS $$
    SELECT EXISTS (
        SELECT FROM run r JOIN version v ON v.run_id = r.id
        WHERE r.target_epoch_id = target_id AND r.area IS NULL AND v.id <@ (SELECT _versions_in_force()))
    AND NOT EXISTS (
        SELECT FROM survey s WHERE epoch_id IS DISTINCT FROM target_id
            AND EXISTS (SELECT FROM node WHERE survey_id = s.id))
$$;

-- Pairs come from a map that is distorted as a whole, and have been checked against each other. So a
-- run that takes them admits them however long they are, and homogenises if it changes no epoch.
-- A small block says nothing about the map far away, and its turn would shift that by metres.
CREATE OR REPLACE FUNCTION _with_matches(given jsonb, target_id integer)
RETURNS jsonb LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    settings jsonb := _full_settings(given);
    longest float8;
    across float8;
BEGIN
    IF settings ->> 'measurements' <> 'use' OR NOT EXISTS (SELECT FROM match) THEN
        RETURN given;
    END IF;
    SELECT max(ST_Length(pair.geom)), sqrt((max(east) - min(east)) ^ 2 + (max(north) - min(north)) ^ 2)
    INTO longest, across FROM measurement m LEFT JOIN match pair ON pair.measurement_id = m.id
    WHERE NOT EXISTS (SELECT FROM _used_measurements() WHERE measurement_id = m.id);
    IF longest + 1 > (settings -> 'max_misclosure')::float8 THEN
        given := jsonb_build_object('max_misclosure', ceil(longest + 1)) || given;
    END IF;
    IF longest IS NOT NULL AND (target_id IS NULL OR _is_all_in(target_id)) AND NOT given ? 'interpolation'
        AND NOT given ?| ARRAY(SELECT jsonb_array_elements_text(_thesis_settings()))
    THEN
        given := jsonb_build_object('preset', 'homogenise', 'control_max_distance',
            least(greatest(ceil(across), 400), (settings -> 'control_max_distance')::float8)) || given;
    END IF;
    RETURN given;
END $$;

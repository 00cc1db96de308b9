-- Accepting and rejecting pairs. An accepted pair has a measurement, and no other has.

CREATE OR REPLACE FUNCTION _refuse_second_partner(accepted_ids integer[])
RETURNS void LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT _require(false, 'Matches %s and %s give one %s two partners. Accept only one of them.',
        least(m.id, other.id)::text, greatest(m.id, other.id)::text,
        CASE WHEN same_point THEN 'point' ELSE 'node' END)
    FROM unnest(accepted_ids) wanted JOIN match m ON m.id = wanted, LATERAL (
        SELECT *, ST_EndPoint(geom) = ST_EndPoint(m.geom) AS same_point FROM match
        WHERE geom && m.geom OFFSET 0) other
    WHERE other.id <> m.id AND other.state = 'accepted' AND other.layer = m.layer
        AND (same_point OR cardinality(m.node_ids) = 1 AND other.node_ids = m.node_ids)
        AND NOT _is_orphaned(other.node_ids)
        AND (other.id = ANY (accepted_ids) OR NOT EXISTS (
            SELECT FROM _used_measurements() WHERE measurement_id = other.measurement_id))
$$;

-- Returns how many have changed their state.
CREATE OR REPLACE FUNCTION _decide_matches(ids bigint[], new_state text)
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    changed integer[];
    freed integer[];
BEGIN
    PERFORM _require(new_state IN ('proposed', 'doubtful', 'accepted', 'rejected'),
        'The state is %s. It must be proposed, doubtful, accepted or rejected.', quote_nullable(new_state));
    PERFORM _hold_map();
    PERFORM _require(false, 'There is no match %s.', quote_nullable(wanted)) FROM unnest(ids) wanted
    WHERE (SELECT id FROM match WHERE id = wanted) IS NULL;
    SELECT array_agg(id ORDER BY id), array_agg(measurement_id) FILTER (WHERE measurement_id IS NOT NULL)
    INTO changed, freed FROM match WHERE id = ANY (ids) AND state <> new_state;
    IF changed IS NULL THEN
        RETURN 0;
    ELSIF new_state <> 'accepted' THEN
        UPDATE match SET state = new_state, measurement_id = NULL WHERE id = ANY (changed);
        DELETE FROM measurement WHERE id = ANY (freed);
        RETURN cardinality(changed);
    END IF;

    PERFORM _require(false, 'Match %s cannot be accepted: an edit has removed its node. Match again.', id::text)
    FROM match WHERE id = ANY (changed) AND _is_orphaned(node_ids);
    UPDATE match SET state = new_state, measurement_id = nextval(pg_get_serial_sequence('measurement', 'id'))
    WHERE id = ANY (changed);
    PERFORM _refuse_second_partner(changed);
    INSERT INTO measurement (id, kind, name, node_ids, east, north, sigma)
    SELECT measurement_id, CASE cardinality(node_ids) WHEN 1 THEN 'coordinates' ELSE 'boundary' END,
        concat_ws('/', layer, coalesce(number, 'match ' || id)), node_ids,
        ST_X(ST_EndPoint(geom)), ST_Y(ST_EndPoint(geom)), sigma
    FROM match WHERE id = ANY (changed) ORDER BY id;
    RETURN cardinality(changed);
END $$;

CREATE OR REPLACE FUNCTION accept_matches(ids bigint[] DEFAULT NULL)
RETURNS integer LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT _hold_map();
    SELECT _decide_matches(coalesce(ids, ARRAY(
        SELECT id FROM match WHERE state = 'proposed' AND NOT _is_orphaned(node_ids))), 'accepted');
$$;

COMMENT ON FUNCTION accept_matches IS
'Turn these pairs, or all sure ones, into measurements for the next run. Returns how many.';

CREATE OR REPLACE FUNCTION reject_matches(ids bigint[])
RETURNS integer LANGUAGE sql SET search_path FROM CURRENT
RETURN _decide_matches(ids, 'rejected');

COMMENT ON FUNCTION reject_matches IS
'Reject these pairs, so that they are not proposed again. Returns how many.';

-- Who removes a pair's measurement, or gives it to another node or place, has rejected the pair.
CREATE OR REPLACE FUNCTION _follow_measurement()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_seqscan = off AS $$
BEGIN
    IF (NEW.node_ids, NEW.east, NEW.north) IS DISTINCT FROM (OLD.node_ids, OLD.east, OLD.north) THEN
        UPDATE match SET state = 'rejected', measurement_id = NULL WHERE measurement_id = OLD.id;
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER follow_in_matches AFTER UPDATE OR DELETE ON measurement
FOR EACH ROW EXECUTE FUNCTION _follow_measurement();

CREATE OR REPLACE VIEW matches AS
SELECT id, CASE cardinality(node_ids) WHEN 1 THEN node_ids[1] END AS node_id, geom, state, score, reason,
    CASE cardinality(node_ids) WHEN 1 THEN 'node' ELSE 'boundary' END AS kind, layer, number,
    ST_Length(geom) AS distance, sigma, node_ids, measurement_id, matching_id
FROM match;

COMMENT ON VIEW matches IS
'Pairs of a node or a boundary and a point of an accurate layer. Set state to accepted or rejected.';

CREATE OR REPLACE VIEW unmatched_points AS
SELECT id, geom, layer, number, reason, matching_id FROM unmatched_point;

COMMENT ON VIEW unmatched_points IS 'The points of accurate layers that have no partner in the map.';

CREATE OR REPLACE VIEW matchings AS
SELECT id, layer, max_distance, made_by, made_at, summary FROM matching;

COMMENT ON VIEW matchings IS 'Each search for pairs: who made it, when, and what it found.';

CREATE OR REPLACE FUNCTION _edit_matches()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_OP <> 'UPDATE' OR to_jsonb(NEW) - 'state' <> to_jsonb(OLD) - 'state' THEN
        RAISE 'Only the state of a match can be changed.'
            USING HINT = 'Set it to accepted or rejected. To add a pair of your own, add a measurement.';
    END IF;
    PERFORM _decide_matches(ARRAY[OLD.id], NEW.state);
    SELECT * INTO NEW FROM matches WHERE id = OLD.id;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON matches
FOR EACH ROW EXECUTE FUNCTION _edit_matches();

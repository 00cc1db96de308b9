-- Adding measurements and conditions whose nodes are named by number or by position.
-- An entry is a JSON object with the arguments of add_measurement or add_condition.

CREATE OR REPLACE FUNCTION _nodes_of_entry(entry jsonb)
RETURNS bigint[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN nullif(ARRAY(
        SELECT find_node(reference, entry ->> 'district', (entry ->> 'tolerance')::float8)
        FROM jsonb_array_elements_text(nullif(entry -> 'nodes', 'null')) reference), '{}');
END $$;

CREATE OR REPLACE FUNCTION _measurement_of(entry jsonb)
RETURNS measurement LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    m measurement := jsonb_populate_record(NULL::measurement, entry);
BEGIN
    m.node_ids := _nodes_of_entry(entry);
    IF m.node_ids IS NULL AND m.kind = 'coordinates' AND abs(m.east) < 1e8 AND abs(m.north) < 1e8 THEN
        m.node_ids := ARRAY[_node_at(
            ST_SetSRID(ST_MakePoint(m.east, m.north), _srid()), (entry ->> 'tolerance')::float8)];
    END IF;
    IF entry ->> 'epoch' IS NOT NULL THEN
        m.epoch_id := _epoch_id(entry ->> 'epoch');
    END IF;
    RETURN _checked_measurement(m);
END $$;

CREATE OR REPLACE FUNCTION _condition_of(entry jsonb)
RETURNS condition LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    c condition := jsonb_populate_record(NULL::condition, entry);
BEGIN
    c.node_ids := coalesce(c.node_ids, _nodes_of_entry(entry));
    c.parcel_id := _parcel_named(entry ->> 'parcel');
    RETURN _checked_condition(c);
END $$;

-- The oldest that asks for the same.
CREATE OR REPLACE FUNCTION _same_condition(c condition)
RETURNS integer LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN (
        SELECT (array_agg(id ORDER BY id))[1] FROM condition
        WHERE node_id = c.node_id AND kind = c.kind
            AND (parcel_id, value, gaps, scalable)
                IS NOT DISTINCT FROM (c.parcel_id, c.value, c.gaps, c.scalable)
            AND (node_ids IS NOT DISTINCT FROM c.node_ids
                OR kind = 'right_angle' AND node_ids @> c.node_ids));
END $$;

CREATE OR REPLACE FUNCTION add_measurement(
    kind text, nodes text[], sigma float8, value float8 DEFAULT NULL,
    east float8 DEFAULT NULL, north float8 DEFAULT NULL, name text DEFAULT NULL,
    epoch text DEFAULT NULL, district text DEFAULT NULL, tolerance float8 DEFAULT 0.05
) RETURNS integer LANGUAGE sql SET search_path FROM CURRENT SET extra_float_digits = 3 AS $$
    INSERT INTO measurement (kind, name, node_ids, value, east, north, sigma, epoch_id)
    SELECT m.kind, m.name, node_ids, m.value, m.east, m.north, m.sigma, epoch_id
    FROM _measurement_of(jsonb_build_object(
        'kind', $1, 'nodes', $2, 'sigma', $3, 'value', $4, 'east', $5, 'north', $6, 'name', $7,
        'epoch', $8, 'district', $9, 'tolerance', $10)) m
    RETURNING id
$$;

COMMENT ON FUNCTION add_measurement IS
'Add a field measurement, for the next run there to use. Returns its id.';

CREATE OR REPLACE FUNCTION add_condition(
    kind text, nodes text[] DEFAULT NULL, parcel text DEFAULT NULL, value float8 DEFAULT NULL,
    gaps float8[] DEFAULT NULL, scalable boolean[] DEFAULT NULL, name text DEFAULT NULL,
    district text DEFAULT NULL, tolerance float8 DEFAULT 0.05
) RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT SET extra_float_digits = 3 AS $$
DECLARE
    c condition;
BEGIN
    PERFORM _hold_map();
    c := _condition_of(jsonb_build_object(
        'kind', kind, 'nodes', nodes, 'parcel', parcel, 'value', value, 'gaps', gaps,
        'scalable', scalable, 'name', name, 'district', district, 'tolerance', tolerance));
    PERFORM _add_conditions(ARRAY[c]);
    RETURN _same_condition(c);
END $$;

COMMENT ON FUNCTION add_condition IS
'Add a fixed node, a right angle, parallel edges, an area or a bundle, unless it is there. Returns its id.';

-- Returns how many are new. One that is there as a proposal is accepted, and counts.
CREATE OR REPLACE FUNCTION _add_conditions(given condition[])
RETURNS bigint LANGUAGE sql SET search_path FROM CURRENT AS $$
    WITH known AS (
        SELECT c.*, _same_condition(ROW(
            id, kind, name, node_ids, parcel_id, value, gaps, scalable, accepted, node_id)) AS same_id
        FROM unnest(given) WITH ORDINALITY c
    ), taken AS (
        UPDATE condition SET accepted = true
        WHERE id = ANY (ARRAY(SELECT same_id FROM known)) AND NOT accepted RETURNING id
    ), added AS (
        INSERT INTO condition (kind, name, node_ids, parcel_id, value, gaps, scalable)
        SELECT kind, name, node_ids, parcel_id, value, gaps, scalable FROM (
            SELECT DISTINCT ON (kind, node_ids, parcel_id, value, gaps, scalable) * FROM known
            WHERE same_id IS NULL
            ORDER BY kind, node_ids, parcel_id, value, gaps, scalable, ordinality) fresh
        ORDER BY ordinality RETURNING id
    )
    SELECT (SELECT count(*) FROM taken) + (SELECT count(*) FROM added)
$$;

-- A file that is loaded again adds nothing, or a measurement would count twice. One that it lists
-- twice was measured twice.
CREATE OR REPLACE FUNCTION _add_measurements(given measurement[])
RETURNS bigint LANGUAGE sql SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off AS $$
    WITH added AS (
        INSERT INTO measurement (kind, name, node_ids, value, east, north, sigma, epoch_id)
        SELECT kind, name, node_ids, value, east, north, sigma, epoch_id FROM (
            SELECT *, row_number() OVER (
                PARTITION BY kind, name, node_ids, value, east, north ORDER BY ordinality) AS repeat
            FROM unnest(given) WITH ORDINALITY) g
        WHERE repeat > (
            SELECT count(*) FROM measurement m WHERE m.node_id = g.node_id
                AND (m.kind, m.name, m.node_ids, m.value, m.east, m.north)
                    IS NOT DISTINCT FROM (g.kind, g.name, g.node_ids, g.value, g.east, g.north))
        ORDER BY ordinality RETURNING id
    )
    SELECT count(*) FROM added
$$;

-- Passing over it as known would lose the user's correction.
CREATE OR REPLACE FUNCTION _refuse_altered_twin(given measurement)
RETURNS measurement LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    PERFORM _require(false, 'Measurement %s is the same but for its sigma or epoch. Remove it '
        'first, or give this one another name if it was measured again.', min(id)::text)
    FROM measurement m WHERE m.node_id = given.node_id
        AND (m.kind, m.name, m.node_ids, m.value, m.east, m.north) IS NOT DISTINCT FROM
            (given.kind, given.name, given.node_ids, given.value, given.east, given.north)
    HAVING NOT bool_or((m.sigma, m.epoch_id) IS NOT DISTINCT FROM (given.sigma, given.epoch_id));
    RETURN given;
END $$;

-- All entries of files, or none. Each says in "where" from which line it comes. A bundle has its
-- nodes in "lines", each of which does so too.
CREATE OR REPLACE FUNCTION _load_entries(relation text, entries jsonb, tolerance float8)
RETURNS bigint LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    entry jsonb;
    line jsonb;
    source text;
    measurements measurement[];
    conditions condition[];
    faults text[];
BEGIN
    PERFORM _hold_map();
    PERFORM _require(EXISTS (SELECT FROM node), 'The map is empty. Import it first.');
    PERFORM _require(tolerance BETWEEN 0 AND 100, 'The tolerance must be from 0 to 100 m.');
    FOR entry IN SELECT jsonb_array_elements(entries) || jsonb_build_object('tolerance', tolerance) LOOP
        BEGIN
            FOR line IN SELECT jsonb_array_elements(entry -> 'lines') LOOP
                source := line ->> 'where';
                entry := jsonb_set(entry, '{node_ids}', coalesce(entry -> 'node_ids', '[]')
                    || to_jsonb(_nodes_of_entry(entry || line)));
            END LOOP;
            source := entry ->> 'where';
            IF relation = 'measurement' THEN
                measurements := array_append(measurements, _refuse_altered_twin(_measurement_of(entry)));
            ELSE
                conditions := array_append(conditions, _condition_of(entry));
            END IF;
        EXCEPTION WHEN raise_exception THEN
            faults := array_append(faults, format('%s: %s', source, SQLERRM));
        END;
    END LOOP;
    IF faults IS NOT NULL THEN
        RAISE '%', array_to_string(faults[:10], E'\n') || CASE WHEN cardinality(faults) > 10
            THEN format(E'\n%s more lines have faults.', cardinality(faults) - 10) ELSE '' END;
    END IF;
    RETURN CASE relation
        WHEN 'measurement' THEN _add_measurements(measurements) ELSE _add_conditions(conditions) END;
END $$;

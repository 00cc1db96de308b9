-- What the tables measurement and condition accept, and what follows when they change.

-- One that was corrected while its version was reverted is not used, even if that version returns.
CREATE OR REPLACE FUNCTION _used_measurements()
RETURNS TABLE (measurement_id integer, run_id integer, version_id integer)
LANGUAGE sql STABLE AS $$
    SELECT r.measurement_id, r.run_id, v.id
    FROM geoadjust.run_measurement r JOIN geoadjust.version v USING (run_id)
    JOIN geoadjust.measurement m ON m.id = r.measurement_id
    WHERE v.id <@ (SELECT geoadjust._versions_in_force())
        AND (m.kind, m.node_ids, m.value, m.east, m.north)
            IS NOT DISTINCT FROM (r.kind, r.node_ids, r.value, r.east, r.north)
$$;

-- An edit has removed one of its nodes, or its parcel. A revert may bring that back.
CREATE OR REPLACE FUNCTION _is_orphaned(node_ids bigint[], parcel_id bigint DEFAULT NULL)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF parcel_id IS NOT NULL THEN
        RETURN NOT EXISTS (SELECT FROM geoadjust.feature WHERE id = parcel_id);
    END IF;
    RETURN EXISTS (
        SELECT FROM unnest(node_ids) wanted
        WHERE (SELECT id FROM geoadjust.node WHERE id = wanted) IS NULL);
END $$;

-- The paths that adjustment/observations/conditions.py describes.
CREATE OR REPLACE FUNCTION _paths_of(c condition)
RETURNS TABLE (rank bigint, node_ids bigint[], value float8, mark boolean, half_angles float8[])
LANGUAGE sql STABLE ROWS 2 AS $$
    SELECT 1, c.node_ids, 0, false, NULL::float8[] WHERE c.kind NOT IN ('area', 'bundle')
    UNION ALL
    SELECT i, f.node_ids[last - size + 1 : last], c.value,
        f.path_parts[i] IS DISTINCT FROM f.path_parts[i - 1], ARRAY(
            SELECT coalesce(half_angle, 0) FROM generate_series(last - size + 1, last) rank
            LEFT JOIN geoadjust._arcs_in(f.arcs) USING (rank) ORDER BY rank)
    FROM geoadjust.feature f, LATERAL (
        SELECT i, size, sum(size) OVER (ORDER BY i) AS last
        FROM unnest(f.path_sizes) WITH ORDINALITY ring(size, i)) ring
    WHERE c.kind = 'area' AND f.id = c.parcel_id
    UNION ALL
    SELECT i, geoadjust._boundary_between(c.node_ids[2 * i - 1], c.node_ids[2 * i]),
        coalesce(c.gaps[i - 1], 0), coalesce(c.scalable[i - 1], false), NULL
    FROM generate_series(1, cardinality(c.node_ids) / 2) i WHERE c.kind = 'bundle'
$$;

CREATE OR REPLACE FUNCTION _require(holds boolean, message text, VARIADIC parts text[] DEFAULT '{}')
RETURNS void LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF holds IS NOT true THEN
        RAISE '%', format(message, VARIADIC parts);
    END IF;
END $$;

-- `together` is how many nodes in a row must differ from each other.
CREATE OR REPLACE FUNCTION _require_nodes(kind text, ids bigint[], wanted integer, together integer)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require(cardinality(ids) = wanted AND array_dims(ids) = format('[1:%s]', wanted),
        'The kind %s needs %s nodes, not %s.', kind, wanted::text, coalesce(cardinality(ids), 0)::text);
    PERFORM _require(NOT _is_orphaned(ids), 'The map lacks one of the nodes with the ids %s.', ids::text);
    PERFORM _require(NOT id <@ (SELECT _riding_nodes()), 'Node %s only rides with the map.', id::text)
    FROM unnest(ids) id;
    PERFORM _require(count(*) = 1, 'The node at %s is named twice.', _place(_last_place(id)))
    FROM unnest(ids) WITH ORDINALITY named(id, rank)
    GROUP BY id, (rank - 1) / together HAVING count(*) > 1;
END $$;

-- The kind's entry in geoadjust_db/observation_kinds.py.
CREATE OR REPLACE FUNCTION _kind_among(kinds jsonb, kind text)
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF kinds -> kind IS NULL THEN
        RAISE 'The kind is %. It must be %.', quote_nullable(kind), regexp_replace(
            (SELECT string_agg(key, ', ' ORDER BY value -> 'rank') FROM jsonb_each(kinds)),
            ', (\w+)$', ' or \1');
    END IF;
    RETURN kinds -> kind;
END $$;

CREATE OR REPLACE FUNCTION _checked_measurement(m measurement)
RETURNS measurement LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    rules jsonb := _kind_among(_measurement_kinds(), m.kind);
    nodes integer := jsonb_array_length(rules -> 'nodes');
    off float8;
BEGIN
    PERFORM _require_nodes(m.kind, m.node_ids, nodes, nodes);
    PERFORM _require(m.sigma BETWEEN 0.00001 AND 100, 'sigma must be from 0.00001 to 100 %s.',
        rules ->> 'unit');
    m.node_id := m.node_ids[(nodes + 1) / 2];
    IF rules -> 'columns' ? 'east' THEN
        PERFORM _require(abs(m.east) < 1e8 AND abs(m.north) < 1e8 AND m.value IS NULL,
            'Coordinates need east and north in metres, and no value.');
        SELECT ST_Distance(ST_MakeLine(one.geom, other.geom),
            ST_SetSRID(ST_MakePoint(m.east, m.north), ST_SRID(one.geom))) INTO off
        FROM node one, node other WHERE one.id = m.node_id AND other.id = m.node_ids[nodes];
        PERFORM _require(off < 1000,
            'The coordinates lie %s m from their node. Check the number, the axes and the CRS.',
            round(off)::text);
        PERFORM _require(m.kind <> 'boundary' OR NOT _only_arcs_join(m.node_ids[1], m.node_ids[nodes]),
            'A point on a boundary needs a straight one, and these nodes are the ends of an arc.');
        RETURN m;
    END IF;
    PERFORM _require(num_nonnulls(m.east, m.north, m.epoch_id) = 0,
        'Only coordinates and points on a boundary have east, north and an epoch.');
    PERFORM _require(
        m.value::numeric <@ (rules ->> 'value_range')::numrange, '%s', rules ->> 'value_refusal');
    RETURN m;
END $$;

CREATE OR REPLACE FUNCTION _checked_condition(c condition)
RETURNS condition LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    gaps integer := coalesce(cardinality(c.gaps), 0);
    nodes integer := jsonb_array_length(_kind_among(_condition_kinds(), c.kind) -> 'nodes')
        * CASE c.kind WHEN 'bundle' THEN gaps + 1 ELSE 1 END;
BEGIN
    PERFORM _require(c.kind = 'bundle' OR num_nonnulls(c.gaps, c.scalable) = 0,
        'Only a bundle has gaps.');
    IF c.kind = 'area' THEN
        SELECT f.node_ids[1] INTO c.node_id FROM feature f JOIN layer l ON l.id = f.layer_id
        WHERE f.id = c.parcel_id AND l.role = 'parcel' AND _is_polygon(f.geometry_type);
        PERFORM _require(c.node_id IS NOT NULL AND c.node_ids IS NULL,
            'An area needs a parcel of the map, and no nodes.');
        PERFORM _require(c.value > 0 AND c.value < 1e12, 'An area needs a value above 0 m².');
        RETURN c;
    END IF;
    PERFORM _require(num_nonnulls(c.parcel_id, c.value) = 0, 'Only an area has a parcel and a value.');
    IF c.kind = 'bundle' THEN
        c.gaps := ARRAY(SELECT unnest(c.gaps));
        c.scalable := ARRAY(SELECT unnest(coalesce(c.scalable, array_fill(false, ARRAY[gaps]))));
        PERFORM _require(cardinality(c.node_ids) = nodes AND cardinality(c.scalable) = gaps,
            'A bundle needs the two ends of each line, and a gap between each line and the next.');
        PERFORM _require(gap >= 0 AND gap < 1e5 AND scalable IS NOT NULL,
            'Each gap must be from 0 to 100000 m, and scalable or not.')
        FROM unnest(c.gaps, c.scalable) given(gap, scalable);
    END IF;
    PERFORM _require_nodes(c.kind, c.node_ids, nodes, CASE WHEN nodes % 2 = 0 THEN 2 ELSE nodes END);
    PERFORM _require(c.kind <> 'parallel' OR NOT c.node_ids[:2] @> c.node_ids[3:],
        'The two edges are the same.');
    c.node_id := c.node_ids[CASE c.kind WHEN 'right_angle' THEN 2 ELSE 1 END];
    RETURN c;
END $$;

-- Writers queue up with those of versions. The row is written, not just locked, so that a
-- publisher with an older snapshot fails instead of missing the change.
CREATE OR REPLACE FUNCTION _hold_map()
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    UPDATE map SET id = id WHERE xmin::text::bigint <> pg_current_xact_id()::text::bigint % 4294967296
$$;

CREATE OR REPLACE FUNCTION _guard_observations()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    used integer;
BEGIN
    IF TG_LEVEL = 'STATEMENT' THEN
        PERFORM _hold_map();
        RETURN NULL;
    ELSIF TG_OP = 'UPDATE' AND NEW.id <> OLD.id THEN
        RAISE 'The id of a % cannot change.', TG_TABLE_NAME;
    ELSIF TG_TABLE_NAME = 'measurement' AND TG_OP <> 'INSERT' THEN
        SELECT version_id INTO used FROM _used_measurements() WHERE measurement_id = OLD.id;
        IF FOUND THEN
            RAISE 'Measurement % cannot be changed or removed: version % has used it.', OLD.id, used
                USING HINT = 'Revert that version first, or add a new measurement.';
        END IF;
    END IF;
    IF TG_OP = 'DELETE' THEN
        RETURN OLD;
    ELSIF TG_TABLE_NAME = 'measurement' THEN
        RETURN _checked_measurement(NEW);
    END IF;
    RETURN _checked_condition(NEW);
END $$;

CREATE OR REPLACE FUNCTION _note_observation_change(relation text, row_id integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    ids bigint[] := CASE relation
        WHEN 'measurement' THEN ARRAY(SELECT node_id FROM measurement_node WHERE measurement_id = row_id)
        ELSE ARRAY(SELECT node_id FROM condition_node WHERE condition_id = row_id) END;
BEGIN
    INSERT INTO observation_change (relation, row_id, extent)
    SELECT relation, row_id, _envelope(ST_Extent(geom)) FROM unnest(_points(ids)) geom
    HAVING cardinality(ids) > 0;
END $$;

-- Called before a row changes or goes, and after it has changed or come. Its plans are made while
-- the tables are still empty.
CREATE OR REPLACE FUNCTION _index_observations()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    IF TG_WHEN = 'BEFORE' THEN
        PERFORM _note_observation_change(TG_TABLE_NAME, OLD.id);
        RETURN CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END;
    ELSIF TG_TABLE_NAME = 'measurement' THEN
        DELETE FROM measurement_node WHERE measurement_id = NEW.id;
        INSERT INTO measurement_node (node_id, measurement_id) SELECT unnest(NEW.node_ids), NEW.id;
    ELSE
        DELETE FROM condition_node WHERE condition_id = NEW.id;
        INSERT INTO condition_node (node_id, condition_id)
        SELECT DISTINCT unnest(node_ids), NEW.id FROM _paths_of(NEW) WHERE NEW.accepted;
    END IF;
    PERFORM _note_observation_change(TG_TABLE_NAME, NEW.id);
    RETURN NULL;
END $$;

DO $$
DECLARE
    relation text;
BEGIN
    FOREACH relation IN ARRAY '{measurement, condition}'::text[] LOOP
        EXECUTE format($sql$
            CREATE OR REPLACE TRIGGER hold_map BEFORE INSERT OR UPDATE OR DELETE ON %1$I
            FOR EACH STATEMENT EXECUTE FUNCTION _guard_observations();
            CREATE OR REPLACE TRIGGER guard BEFORE INSERT OR UPDATE OR DELETE ON %1$I
            FOR EACH ROW EXECUTE FUNCTION _guard_observations();
            CREATE OR REPLACE TRIGGER index_old BEFORE UPDATE OR DELETE ON %1$I
            FOR EACH ROW EXECUTE FUNCTION _index_observations();
            CREATE OR REPLACE TRIGGER index_new AFTER INSERT OR UPDATE ON %1$I
            FOR EACH ROW EXECUTE FUNCTION _index_observations() $sql$, relation);
    END LOOP;
END $$;

-- Nodes and parcels as users name them: by number, or by position.

-- POINT(east north), the two numbers alone, or a point geometry cast to text. NULL for other text.
CREATE OR REPLACE FUNCTION _position(reference text)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT AS $$
DECLARE
    coordinate CONSTANT text := '([-+]?[0-9]{1,9}(?:[.,][0-9]{1,20})?)';
    axes text[] := regexp_match(
        reference, format('^\s*(?:point\s*\(\s*)?%1$s\s+%1$s\s*\)?\s*$', coordinate), 'i');
    given geometry;
BEGIN
    IF axes IS NOT NULL THEN
        given := ST_MakePoint(replace(axes[1], ',', '.')::float8, replace(axes[2], ',', '.')::float8);
    ELSIF reference ~ '^01010000(00|20[0-9A-F]{8})[0-9A-F]{32}$' THEN
        given := reference::geometry;
    END IF;
    RETURN CASE WHEN ST_SRID(given) > 0 THEN ST_Transform(given, _srid())
        ELSE ST_SetSRID(given, _srid()) END;
END $$;

CREATE OR REPLACE FUNCTION _node_at(given geometry, tolerance float8)
RETURNS bigint LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    box geometry := ST_Expand(given, tolerance + 0.001);
    ids bigint[];
    gaps float8[];
BEGIN
    PERFORM _require(tolerance BETWEEN 0 AND 100, 'The tolerance must be from 0 to 100 m.');
    SELECT array_agg(id ORDER BY gap), array_agg(gap ORDER BY gap) INTO ids, gaps
    FROM (SELECT id, geom FROM current_nodes WHERE geom && box OFFSET 0) near,
        ST_Distance(geom, given) gap
    WHERE gap <= tolerance + 1e-9 AND NOT id <@ (SELECT _riding_nodes());
    IF ids IS NULL THEN
        RAISE 'No node lies within % m of %.', tolerance, _place(given);
    -- A position that was copied from the map means that node, however near the next one is.
    ELSIF gaps[2] IS NOT NULL AND NOT (gaps[1] < 0.001 AND gaps[2] > 2 * gaps[1] + 0.0005) THEN
        RAISE '% nodes lie within % m of %. Give the position more exactly, or a point number.',
            cardinality(ids), tolerance, _place(given);
    END IF;
    RETURN ids[1];
END $$;

-- Through the points, because several with different numbers may share a node.
CREATE OR REPLACE FUNCTION _nodes_numbered(wanted text, in_district text)
RETURNS SETOF bigint LANGUAGE sql STABLE ROWS 1 AS $$
    SELECT unnest(f.node_ids) FROM geoadjust.layer l, LATERAL (
        SELECT * FROM geoadjust.feature WHERE layer_id = l.id AND number = wanted OFFSET 0) f
    WHERE geoadjust._is_point(f.geometry_type) AND l.role <> 'riding' AND (in_district IS NULL
        OR in_district = (SELECT district FROM geoadjust.survey WHERE id = f.survey_id))
$$;

CREATE OR REPLACE FUNCTION find_node(
    reference text, district text DEFAULT NULL, tolerance float8 DEFAULT 0.05
) RETURNS bigint LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    ids bigint[] := ARRAY(SELECT DISTINCT id FROM _nodes_numbered(reference, district) id ORDER BY 1);
BEGIN
    IF cardinality(ids) = 1 THEN
        RETURN ids[1];
    ELSIF cardinality(ids) > 1 THEN
        RAISE '% nodes have the point number %, such as those at % and at %. Name it by its %.',
            cardinality(ids), quote_literal(reference), _place((_points(ids))[1]),
            _place((_points(ids))[2]),
            CASE WHEN district IS NULL THEN 'position, or give its district' ELSE 'position' END;
    ELSIF _position(reference) IS NULL THEN
        RAISE 'No node has the point number %.',
            quote_nullable(reference) || coalesce(' in district ' || district, '');
    END IF;
    RETURN _node_at(_position(reference), tolerance);
END $$;

COMMENT ON FUNCTION find_node IS
'The id of the one node with this point number, or at this position, given as POINT(east north).';

CREATE OR REPLACE FUNCTION _parcel_named(reference text)
RETURNS bigint LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT AS $$
DECLARE
    inside geometry := _position(reference);
    ids bigint[] := ARRAY(
        SELECT f.id FROM layer l, LATERAL (
            SELECT id FROM feature WHERE layer_id = l.id AND number = reference OFFSET 0) f
        WHERE l.role = 'parcel');
BEGIN
    IF cardinality(ids) = 0 AND inside IS NOT NULL THEN
        ids := ARRAY(
            SELECT f.id FROM _drawn_features() f JOIN layer l ON l.id = f.layer_id
            WHERE l.role = 'parcel' AND ST_Intersects(f.polygons, inside));
    END IF;
    IF cardinality(ids) <> 1 THEN
        RAISE '% match %. Name one by its number, or by a position inside it.',
            CASE cardinality(ids) WHEN 0 THEN 'No parcels' ELSE cardinality(ids) || ' parcels' END,
            quote_literal(reference);
    END IF;
    RETURN ids[1];
END $$;

-- Also of a node that an edit has removed.
CREATE OR REPLACE FUNCTION _last_place(wanted bigint)
RETURNS geometry LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN coalesce((SELECT geom FROM node WHERE id = wanted), (
        SELECT geom FROM _history() WHERE node_id = wanted AND geom IS NOT NULL
        ORDER BY version_id DESC LIMIT 1));
END $$;

-- The nodes of the boundary that runs straight from one node to another, within a metre or a
-- hundredth of its length. Just the two, if there is none.
CREATE OR REPLACE FUNCTION _boundary_between(first_id bigint, last_id bigint)
RETURNS bigint[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    chord geometry := ST_MakeLine(_points(ARRAY[first_id, last_id]));
    here geometry := ST_StartPoint(chord);
    here_id bigint := first_id;
    path bigint[] := ARRAY[first_id];
BEGIN
    WHILE here_id <> last_id LOOP
        SELECT n.id, n.geom INTO here_id, here
        FROM (SELECT * FROM _current_edges WHERE geom && here AND arcs IS NULL OFFSET 0) e, LATERAL (
            SELECT id, geom FROM node WHERE id = start_node_id + end_node_id - here_id OFFSET 0) n
        WHERE here_id IN (start_node_id, end_node_id)
            AND ST_DWithin(n.geom, chord, greatest(1, ST_Length(chord) / 100))
            AND ST_LineLocatePoint(chord, n.geom) > ST_LineLocatePoint(chord, here)
        -- The edge that heads most nearly along the chord.
        ORDER BY n.id <> last_id, cos(ST_Azimuth(here, n.geom)
            - ST_Azimuth(ST_StartPoint(chord), ST_EndPoint(chord))) DESC, n.id
        LIMIT 1;
        IF NOT FOUND THEN
            RETURN ARRAY[first_id, last_id];
        END IF;
        path := path || here_id;
    END LOOP;
    RETURN path;
END $$;

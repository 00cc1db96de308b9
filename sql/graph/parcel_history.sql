-- Each parcel's past, derived from its rows in feature and retired_feature and from its nodes' history.

CREATE OR REPLACE FUNCTION _feature_rows() RETURNS SETOF retired_feature LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT id, version_id, NULL, legal, layer_id, survey_id, geometry_type, fingerprint, number,
        attributes, path_parts, heights, path_sizes, node_ids, arcs
    FROM geoadjust.feature
    UNION ALL SELECT * FROM geoadjust.retired_feature
$$;

CREATE OR REPLACE FUNCTION _outline_at(parcel retired_feature, version_id integer, draft integer DEFAULT NULL)
RETURNS geometry LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN _is_polygon(parcel.geometry_type) THEN _shape(
    _wkb('multipolygon'), parcel.path_parts, parcel.path_sizes,
    _points_at(parcel.node_ids, version_id, draft), NULL, parcel.arcs) END;

CREATE OR REPLACE FUNCTION _curve_at(parcel retired_feature, version_id integer, draft integer DEFAULT NULL)
RETURNS geometry LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN _is_polygon(parcel.geometry_type) THEN _curved_shape(
    _wkb('multipolygon'), parcel.path_parts, parcel.path_sizes,
    _points_at(parcel.node_ids, version_id, draft), NULL, parcel.arcs) END;

-- Through this, a view's computed column has the type and the SRID that QGIS looks for.
CREATE OR REPLACE FUNCTION _as_drawing(polygons geometry)
RETURNS drawing LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    typed drawing;
BEGIN
    typed.polygons := polygons;
    RETURN typed;
END $$;

-- The version that wrote the row, those that moved it, and the one that removed the parcel.
CREATE OR REPLACE FUNCTION _parcel_steps(parcel retired_feature)
RETURNS TABLE (version_id integer, change text, geom geometry, old_geom geometry)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off ROWS 3 AS $$
DECLARE
    before retired_feature;
BEGIN
    SELECT * INTO before FROM retired_feature r WHERE r.id = parcel.id AND r.until_version_id = parcel.version_id;
    version_id := parcel.version_id;
    geom := _outline_at(parcel, version_id);
    old_geom := _outline_at(before, version_id - 1);
    change := CASE WHEN before.id IS NULL THEN 'added'
        WHEN (geom IS NULL) <> (old_geom IS NULL) OR NOT _is_alike(geom, old_geom) THEN 'redrawn'
        WHEN before.attributes <> parcel.attributes THEN 'attributes' END;  -- else it has only gained a node
    IF change IS NOT NULL THEN
        RETURN NEXT;
    END IF;
    change := 'moved';
    FOR version_id IN
        SELECT DISTINCT h.version_id FROM unnest(parcel.node_ids) own, LATERAL (
            SELECT * FROM _history() WHERE node_id = own OFFSET 0) h
        WHERE h.version_id > parcel.version_id AND h.version_id < parcel.until_version_id IS NOT false ORDER BY 1
    LOOP
        old_geom := geom;
        geom := _outline_at(parcel, version_id);
        IF ST_AsBinary(geom) <> ST_AsBinary(old_geom) THEN
            RETURN NEXT;
        END IF;
    END LOOP;
    IF parcel.until_version_id IS NOT NULL AND NOT EXISTS (
        SELECT FROM _feature_rows() f WHERE (f.id, f.version_id) = (parcel.id, parcel.until_version_id))
    THEN
        RETURN QUERY SELECT parcel.until_version_id, 'removed', NULL::geometry, geom;
    END IF;
END $$;

-- The other parcels of its layer that had some of this ground before a version, or have it after.
-- Where a version changed hundreds, only those count that share a node with it.
CREATE OR REPLACE FUNCTION _parcels_on(ground geometry, parcel retired_feature, made_id integer, after boolean)
RETURNS bigint[] LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    RETURN ARRAY(
        WITH changed AS MATERIALIZED (
            SELECT f FROM _feature_rows() f WHERE after AND version_id = made_id AND layer_id = parcel.layer_id
            UNION ALL SELECT f FROM retired_feature f
            WHERE NOT after AND until_version_id = made_id AND layer_id = parcel.layer_id
        ), near AS MATERIALIZED (
            SELECT (f).id, _outline_at(f, CASE WHEN after THEN made_id ELSE made_id - 1 END) AS outline
            FROM changed WHERE (f).id <> parcel.id
                AND ((SELECT count(*) FROM changed) < 200 OR (f).node_ids && parcel.node_ids)
        )
        SELECT id FROM (SELECT * FROM near WHERE outline && ground OFFSET 0) met,
            ST_Intersection(ST_MakeValid(outline), ST_MakeValid(ground)) shared
        WHERE ST_Area(shared) > _row_tolerance() * ST_Perimeter(shared) ORDER BY id);
END $$;

CREATE OR REPLACE VIEW parcel_history AS
SELECT v.id::bigint << 36 | f.id AS id, f.id AS parcel_id, l.name AS layer, f.number, v.id AS version_id,
    change, (_as_drawing(geom)).polygons AS geom, ST_Area(geom) AS area,
    ST_Area(geom) - ST_Area(old_geom) AS area_change, v.kind, v.made_at, v.made_by, v.reason, v.run_id,
    CASE WHEN is_edit AND change IN ('added', 'redrawn') THEN _parcels_on(geom, f, v.id, after => false)
        ELSE '{}' END AS parents,
    CASE WHEN is_edit AND change IN ('redrawn', 'removed') THEN _parcels_on(old_geom, f, v.id, after => true)
        ELSE '{}' END AS children,
    f.attributes, (_typed_curve(CASE WHEN geom IS NOT NULL THEN _curve_at(f, v.id) END)).polygons AS curve
FROM _feature_rows() f JOIN layer l ON l.id = f.layer_id, _parcel_steps(f) step
JOIN version v ON v.id = step.version_id, LATERAL (SELECT v.kind IN ('import', 'edit', 'sync')) edit(is_edit)
WHERE (SELECT role FROM layer_history h WHERE h.layer_id = f.layer_id AND h.version_id <= f.version_id
    ORDER BY h.version_id DESC LIMIT 1) = 'parcel' OR l.role = 'parcel';

COMMENT ON VIEW parcel_history IS
'Each shape and area that a parcel has had: by whom, when, why, and from or into which parcels.';

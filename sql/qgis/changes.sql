-- What the draft or version that is shown changes. QGIS asks for the rows whose `box` meets its
-- window, so a computed `geom` can borrow the spatial index of a stored one.

-- How far today's nodes may lie from their places in the old and the new map.
CREATE OR REPLACE FUNCTION _shown_drift() RETURNS float8 LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT coalesce(sum((summary ->> 'largest_shift')::float8), 0) FROM _shown() s, LATERAL (
        SELECT summary FROM run WHERE id = s.draft_id
        UNION ALL SELECT summary FROM version WHERE kind = 'run' AND (id > s.old_version_id OR EXISTS (
            SELECT FROM version WHERE id > s.old_version_id AND kind IN ('revert', 'undo')))) moves
$$;

-- A feature's rings or lines, as lines.
CREATE OR REPLACE FUNCTION _boundary_at(drawn retired_feature, version_id integer, draft integer)
RETURNS geometry LANGUAGE sql STABLE PARALLEL SAFE
RETURN _shape(_wkb('multilinestring'), ARRAY(SELECT generate_subscripts(drawn.path_sizes, 1)),
    drawn.path_sizes, _points_at(drawn.node_ids, version_id, draft), NULL, drawn.arcs);

-- Polygons and lines of any version, with where to look for them. That is today's drawing, unless the
-- map has moved by more than a parcel is wide, or the feature is gone. Those two have no index.
CREATE OR REPLACE VIEW _located_features AS
SELECT f, l.name AS layer, l.role, box FROM (
    SELECT (SELECT f FROM _feature_rows() f WHERE id = d.id AND until_version_id IS NULL), box FROM (
        SELECT id, polygons FROM _current_drawings WHERE polygons IS NOT NULL AND (SELECT _shown_drift() <= 10)
        UNION ALL SELECT id, lines FROM _current_drawings WHERE lines IS NOT NULL AND (SELECT _shown_drift() <= 10)
        UNION ALL SELECT id, ST_Expand(coalesce(polygons, lines), (SELECT _shown_drift())) FROM _current_drawings
        WHERE (SELECT _shown_drift() > 10)) d(id, box)
    UNION ALL
    SELECT f, ST_Expand(_boundary_at(f, (f).until_version_id - 1, NULL), (SELECT _shown_drift())) FROM (
        SELECT f FROM retired_feature f WHERE until_version_id > (SELECT old_version_id FROM _shown())
            AND version_id <= (SELECT new_version_id FROM _shown()) AND NOT _is_point(geometry_type) OFFSET 0) gone
) located(f, box) JOIN layer l ON l.id = (f).layer_id WHERE l.role <> 'riding';

CREATE OR REPLACE FUNCTION _is_in_version(drawn retired_feature, version_id integer)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN drawn.version_id <= $2 AND drawn.until_version_id > $2 IS NOT false;

CREATE OR REPLACE VIEW geoadjust_qgis.old_boundaries AS
SELECT (f).id, _boundary_at(f, old_version_id, NULL) AS geom, box, layer, (f).number
FROM _shown() s, _located_features WHERE old_version_id > 0 AND _is_in_version(f, old_version_id);

CREATE OR REPLACE VIEW geoadjust_qgis.new_boundaries AS
SELECT (f).id, _boundary_at(f, new_version_id, draft_id) AS geom, box, layer, (f).number
FROM _shown() s, _located_features WHERE new_version_id > 0 AND _is_in_version(f, new_version_id);

CREATE OR REPLACE FUNCTION _parcel_change(
    parcel retired_feature, old_id integer, new_id integer, draft integer, OUT geom geometry, OUT old_area float8
) LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
BEGIN
    geom := _outline_at(parcel, new_id, draft);
    IF parcel.version_id > old_id THEN
        SELECT * INTO parcel FROM retired_feature WHERE id = parcel.id AND until_version_id = new_id;
    END IF;
    old_area := ST_Area(_outline_at(parcel, old_id));
END $$;

-- A parcel that is new has no old area.
CREATE OR REPLACE VIEW geoadjust_qgis.area_changes AS
SELECT (f).id, geom, box, layer, (f).number, (f).legal, old_area, ST_Area(geom) AS area,
    ST_Area(geom) - old_area AS area_change
FROM _shown() s, _located_features, _parcel_change(f, old_version_id, new_version_id, draft_id)
WHERE new_version_id > 0 AND role = 'parcel' AND _is_in_version(f, new_version_id);

CREATE OR REPLACE VIEW geoadjust_qgis.shifts AS
SELECT node_id AS id, geom, (SELECT number FROM node WHERE id = node_id), shift, shift_east, shift_north,
    ST_X(geom) - shift_east AS old_east, ST_Y(geom) - shift_north AS old_north,
    ST_X(geom) AS east, ST_Y(geom) AS north, position_error, (SELECT _usual_shift()) AS usual_shift
FROM (
    SELECT node_id, geom, shift, shift_east, shift_north, position_error
    FROM run_nodes WHERE run_id = (SELECT run_id FROM _shown())
    UNION ALL
    SELECT node_id, geom, shift, east - old_east, north - old_north, position_error FROM node_history
    WHERE version_id = (SELECT version_id FROM _shown() WHERE run_id IS NULL) AND shift IS NOT NULL
        AND (SELECT run_id IS NULL FROM _shown())
) moved WHERE NOT node_id <@ (SELECT _riding_nodes());

-- For small scales: in each square of a grid, the node that is nearest to its middle. The project
-- asks for the one `spacing` that suits its scale. No grid has over 300 squares in a row.
CREATE OR REPLACE VIEW geoadjust_qgis.sampled_shifts AS
SELECT level * 1000000 + i * 1000 + j AS id, nearest.geom, box, spacing, number, shift, shift_east, shift_north,
    usual_shift
FROM (
    SELECT coalesce((SELECT extent FROM version WHERE id = version_id), _swept(run_id, '{swept}'))
    FROM _shown() OFFSET 0) changed(extent),
    generate_series(0, 13) level, LATERAL (SELECT 25 << level) wanted(spacing),
    greatest(spacing, (ST_XMax(extent) - ST_XMin(extent)) / 300, (ST_YMax(extent) - ST_YMin(extent)) / 300) side,
    generate_series(0, floor((ST_XMax(extent) - ST_XMin(extent)) / side)::integer) i,
    generate_series(0, floor((ST_YMax(extent) - ST_YMin(extent)) / side)::integer) j,
    LATERAL (SELECT ST_MakeEnvelope(ST_XMin(extent) + i * side, ST_YMin(extent) + j * side,
        ST_XMin(extent) + (i + 1) * side, ST_YMin(extent) + (j + 1) * side, ST_SRID(extent))) square(box),
    LATERAL (SELECT * FROM geoadjust_qgis.shifts WHERE geom && box ORDER BY geom <-> ST_Centroid(box) LIMIT 1) nearest;

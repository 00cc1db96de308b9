-- Users build on these and on those in current.sql.
-- Columns may be added at the end; none may change or go.
-- Each geom is a stored column as it is, so it keeps its type, its SRID and its index. It has chords
-- for arcs, and `curve` beside it has the arcs themselves.

CREATE OR REPLACE VIEW current_faces AS
SELECT id, geom, ST_Area(geom) AS area, (_as_curve(geom, NULL, path_sizes, node_ids, arcs)).face AS curve
FROM _current_faces;

COMMENT ON VIEW current_faces IS 'The smallest areas that the edges of all layers enclose.';

CREATE OR REPLACE VIEW current_parcels AS
SELECT f.id, d.polygons AS geom, l.name AS layer, f.number, ST_Area(d.polygons) AS area,
    f.attributes, f.legal,
    (_as_curve(d.polygons, path_parts, path_sizes, node_ids, arcs)).polygons AS curve
FROM feature f JOIN layer l ON l.id = f.layer_id LEFT JOIN _current_drawings d ON d.id = f.id
WHERE l.role = 'parcel';

COMMENT ON VIEW current_parcels IS 'The parcels of the current map, with their imported attributes.';

CREATE OR REPLACE VIEW current_areas AS
SELECT f.id, d.polygons AS geom, l.name AS layer, f.number, ST_Area(d.polygons) AS area,
    f.attributes, l.role = 'riding' AS riding,
    (_as_curve(d.polygons, path_parts, path_sizes, node_ids, arcs)).polygons AS curve
FROM feature f JOIN layer l ON l.id = f.layer_id LEFT JOIN _current_drawings d ON d.id = f.id
WHERE l.role = 'area' OR l.role = 'riding' AND d.polygons IS NOT NULL;

COMMENT ON VIEW current_areas IS 'Polygons that are not parcels, such as buildings.';

CREATE OR REPLACE VIEW current_lines AS
SELECT f.id, d.lines AS geom, l.name AS layer, f.number, f.attributes, l.role = 'riding' AS riding,
    (_as_curve(d.lines, path_parts, path_sizes, node_ids, arcs)).lines AS curve
FROM feature f JOIN layer l ON l.id = f.layer_id LEFT JOIN _current_drawings d ON d.id = f.id
WHERE l.role = 'line' OR l.role = 'riding' AND d.lines IS NOT NULL;

COMMENT ON VIEW current_lines IS 'The line features of the current map.';

CREATE OR REPLACE VIEW current_features AS
SELECT f.id, l.name AS layer, f.number, f.attributes, f.node_ids, l.role = 'riding' AS riding
FROM feature f JOIN layer l ON l.id = f.layer_id;

COMMENT ON VIEW current_features IS 'Every feature, points too, with its nodes in place of a geometry.';

CREATE OR REPLACE VIEW epochs AS
SELECT e.id, e.name, e.starts_on, e.complete, _frozen_by(e.id) AS frozen_by_version_id,
    (SELECT count(*) FROM control_coordinate WHERE epoch_id = e.id) AS control_points,
    (SELECT count(*) FROM survey WHERE epoch_id = e.id) AS surveys
FROM epoch e;

COMMENT ON VIEW epochs IS 'The epochs, and the version that froze each.';

CREATE OR REPLACE VIEW control_points AS
SELECT c.id, c.geom, p.name AS point, e.name AS epoch, ST_X(c.geom) AS east, ST_Y(c.geom) AS north
FROM control_coordinate c JOIN control_point p ON p.id = c.point_id
JOIN epoch e ON e.id = c.epoch_id;

COMMENT ON VIEW control_points IS 'One row per control point and epoch. It can be edited.';

CREATE OR REPLACE VIEW surveys AS
SELECT s.id, s.name, s.district, e.name AS epoch, s.adjusted
FROM survey s LEFT JOIN epoch e ON e.id = s.epoch_id;

COMMENT ON VIEW surveys IS 'The surveys (VHW), and the epoch that their coordinates are in.';

CREATE OR REPLACE VIEW settings AS
SELECT key AS name, value -> 'default' AS default_value, value -> 'enum' AS choices,
    (value -> 'minimum')::float8 AS minimum, (value -> 'maximum')::float8 AS maximum,
    value ->> 'description' AS description
FROM jsonb_each(_setting_rules());

COMMENT ON VIEW settings IS 'The settings of a run, with their defaults and limits.';

CREATE OR REPLACE VIEW versions AS
SELECT id, kind, made_at, made_by, reason, run_id, reverted_to, settings, software, summary
FROM version;

COMMENT ON VIEW versions IS 'Each change of the map: who made it, when, why and with what.';

CREATE OR REPLACE VIEW edits AS
SELECT id, kind, state, reason, requested_by, requested_at, finished_at, version_id, error,
    arguments - 'fields' AS arguments
FROM edit_request;

COMMENT ON VIEW edits IS 'Imports, removals, syncs and matches that were requested in SQL, and how they ended.';

CREATE OR REPLACE VIEW runs AS
SELECT r.id, r.state, e.name AS target_epoch, r.area, r.reason, r.requested_by, r.requested_at,
    r.started_at, r.finished_at, r.base_version_id, v.id AS version_id,
    (SELECT count(*) FROM tile WHERE run_id = r.id) AS tiles,
    (SELECT count(*) FROM tile WHERE run_id = r.id AND state <> 'pending') AS tiles_solved,
    r.error, r.settings, r.summary, r.rule_id, r.auto_publish, r.retry_of, r.blockers,
    r.override_reason,
    CASE WHEN r.state = 'solved' THEN coalesce(_why_stale(r), _why_tables_are_stale(r.id)) END AS out_of_date
FROM run r LEFT JOIN epoch e ON e.id = r.target_epoch_id LEFT JOIN version v ON v.run_id = r.id;

COMMENT ON VIEW runs IS 'The runs: queued, running, then solved, failed or cancelled, then published.';

-- QGIS needs one integer key. The shift leaves room for 68 billion nodes or faces.
CREATE OR REPLACE VIEW run_nodes AS
SELECT change_id::bigint << 36 | node_id AS id, change_id AS run_id, node_id, geom, old_geom,
    ST_X(geom) - ST_X(old_geom) AS shift_east, ST_Y(geom) - ST_Y(old_geom) AS shift_north,
    ST_Distance(old_geom, geom) AS shift, _has_flag(flags, 'extrapolated') AS extrapolated,
    _has_flag(flags, 'far_from_control') AS far_from_control, _has_flag(flags, 'dragged') AS dragged,
    position_error
FROM position_history WHERE tile_id IS NOT NULL;

COMMENT ON VIEW run_nodes IS 'Old and new positions in a draft. A node that is not listed stays.';

CREATE OR REPLACE VIEW run_faces AS
SELECT run_id::bigint << 36 | face_id AS id, run_id, face_id, geom, category, old_area, area,
    area - old_area AS area_change, intact
FROM run_face WHERE run_id <> 0;

COMMENT ON VIEW run_faces IS
'Faces in a draft. Category 0 has only graphic nodes, 1 has one survey, 2 has several.';

-- The join is stated both ways, so that it has an index from either side.
CREATE OR REPLACE VIEW run_straights AS
SELECT s.id, s.run_id, s.node_id, p.geom, s.start_node_id, s.end_node_id, s.old_offset,
    s.new_offset, s.kept, s.straightened, s.bow
FROM _straights s LEFT JOIN position_history p
    ON (p.change_id, p.node_id, _block_of(p.node_id)) = (s.run_id, s.node_id, s.block);

COMMENT ON VIEW run_straights IS
'The offset of each straight from its chord, before and after, and how far its true line bows there.';

CREATE OR REPLACE VIEW node_history AS
SELECT v.id::bigint << 36 | h.node_id AS id, h.node_id, v.id AS version_id, h.geom,
    ST_X(h.old_geom) AS old_east, ST_Y(h.old_geom) AS old_north,
    ST_X(h.geom) AS east, ST_Y(h.geom) AS north, ST_Distance(h.old_geom, h.geom) AS shift,
    v.kind, v.made_at, v.made_by, v.reason, v.run_id, h.number, s.name AS survey, h.position_error
FROM position_history h JOIN version v USING (change_id) LEFT JOIN survey s ON s.id = h.survey_id
WHERE h.changed;

COMMENT ON VIEW node_history IS 'Each position that a node has had: from where, by whom, when and why.';

-- Editing control_points, in QGIS or with SQL, writes the tables behind it.
CREATE OR REPLACE FUNCTION _edit_control_points()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_OP = 'DELETE' OR TG_OP = 'UPDATE' AND (OLD.point, OLD.epoch) <> (NEW.point, NEW.epoch) THEN
        DELETE FROM control_coordinate WHERE id = OLD.id;
    END IF;
    IF TG_OP = 'DELETE' THEN
        RETURN OLD;
    END IF;
    IF (NEW.point, NEW.epoch) IS DISTINCT FROM (OLD.point, OLD.epoch)
        AND EXISTS (SELECT FROM control_points WHERE (point, epoch) = (NEW.point, NEW.epoch))
    THEN
        RAISE 'Control point % has coordinates in epoch % already.', NEW.point, NEW.epoch;
    END IF;
    -- Typed coordinates count if they were given or changed, and otherwise the geometry does.
    IF (NEW.east, NEW.north) IS NOT DISTINCT FROM (OLD.east, OLD.north) THEN
        NEW.east := ST_X(NEW.geom);
        NEW.north := ST_Y(NEW.geom);
    END IF;
    PERFORM set_control(NEW.point, NEW.epoch, NEW.east, NEW.north);
    SELECT * INTO NEW FROM control_points WHERE (point, epoch) = (NEW.point, NEW.epoch);
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON control_points
FOR EACH ROW EXECUTE FUNCTION _edit_control_points();

DO $$
DECLARE
    relation text;
BEGIN
    FOREACH relation IN ARRAY '{current_nodes, current_faces, current_parcels, current_areas,
        current_lines, current_features, node_history, run_nodes, run_faces, run_straights,
        run_links, attached_tables}'::text[]
    LOOP
        EXECUTE format(
            'CREATE OR REPLACE TRIGGER read_only INSTEAD OF INSERT OR UPDATE OR DELETE ON %I '
            'FOR EACH ROW EXECUTE FUNCTION _refuse(%L, %L)',
            relation, 'geoadjust.%s cannot be written directly.', _how_to_change_the_map());
    END LOOP;
END $$;

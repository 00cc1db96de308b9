-- The current map, where the public views have more than the project shows.

CREATE OR REPLACE VIEW geoadjust_qgis.boundary_points AS
SELECT id, geom, number, survey, district, epoch, position_error, ST_X(geom) AS east, ST_Y(geom) AS north,
    since_version_id, survey_id
FROM current_nodes WHERE NOT id <@ (SELECT _riding_nodes());

CREATE OR REPLACE VIEW geoadjust_qgis.control_points AS
SELECT * FROM control_points WHERE epoch NOT IN (SELECT name FROM epoch WHERE _is_of_links(id));

-- Measurements and conditions for users, on the same terms as core/views.sql.

CREATE OR REPLACE FUNCTION _measurement_deviation(m measurement)
RETURNS float8 LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT CASE m.kind
        WHEN 'coordinates' THEN sqrt((ST_X(p[1]) - m.east) ^ 2 + (ST_Y(p[1]) - m.north) ^ 2)
        WHEN 'distance' THEN ST_Distance(p[1], p[2]) - m.value
        WHEN 'angle' THEN
            ((_angle(p[2], p[1], p[2], p[3]) - m.value + 600)::numeric % 400 - 200)::float8
        WHEN 'offset' THEN
            ST_Distance(p[1], p[2]) * sin(_angle(p[1], p[2], p[1], p[3]) * pi() / 200) - m.value
        WHEN 'boundary' THEN ((ST_Y(p[2]) - ST_Y(p[1])) * (m.east - ST_X(p[1]))
            - (ST_X(p[2]) - ST_X(p[1])) * (m.north - ST_Y(p[1]))) / nullif(ST_Distance(p[1], p[2]), 0)
        END
    FROM _points(m.node_ids) p
$$;

CREATE OR REPLACE FUNCTION _condition_deviation(c condition)
RETURNS float8 LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT CASE c.kind
        WHEN 'right_angle' THEN (_angle(p[2], p[1], p[2], p[3])::numeric % 200 - 100)::float8
        WHEN 'parallel' THEN ((_angle(p[1], p[2], p[3], p[4]) + 100)::numeric % 200 - 100)::float8
        WHEN 'bundle' THEN CASE WHEN cardinality(c.node_ids) = 2
            THEN _largest_offset(_points(_boundary_between(c.node_ids[1], c.node_ids[2]))) END
        WHEN 'area' THEN (SELECT area FROM current_parcels WHERE id = c.parcel_id) - c.value END
    FROM _points(c.node_ids) p
$$;

CREATE OR REPLACE VIEW measurements AS
SELECT m.id, n.geom, m.kind, m.name, CASE WHEN used.version_id IS NOT NULL THEN 'used'
        WHEN _is_orphaned(m.node_ids) THEN 'orphaned' ELSE 'waiting' END AS state,
    m.node_ids, m.value, m.east, m.north, m.sigma, e.name AS epoch,
    _measurement_deviation(m) AS deviation, used.run_id, used.version_id
FROM measurement m LEFT JOIN current_nodes n ON n.id = m.node_id
LEFT JOIN epoch e ON e.id = m.epoch_id
LEFT JOIN _used_measurements() used ON used.measurement_id = m.id;

CREATE OR REPLACE VIEW conditions AS
SELECT c.id, n.geom, c.kind, c.name, CASE WHEN _is_orphaned(c.node_ids, c.parcel_id) THEN 'orphaned'
        WHEN c.accepted THEN 'active' ELSE 'proposed' END AS state,
    c.node_ids, c.parcel_id, c.value, c.gaps, c.scalable, _condition_deviation(c) AS deviation,
    (SELECT count(DISTINCT id) FROM _paths_of(c) path, unnest(path.node_ids) id) AS nodes
FROM condition c LEFT JOIN current_nodes n ON n.id = c.node_id;

CREATE OR REPLACE VIEW run_measurements AS
SELECT run_id::bigint << 36 | measurement_id AS id, run_id, measurement_id, geom, kind, name,
    node_ids, value, east, north, sigma, residual, residual_east, residual_north, redundancy,
    normalised_residual, suspect, weight
FROM run_measurement;

CREATE OR REPLACE VIEW run_conditions AS
SELECT run_id::bigint << 36 | condition_id AS id, run_id, condition_id, geom, kind, name, enforced,
    old_misclosure, misclosure, met
FROM run_condition WHERE met IS NOT NULL;

CREATE OR REPLACE VIEW run_ellipses AS
SELECT run_id::bigint << 36 | node_id AS id, run_id, node_id, geom, number, major, minor, bearing,
    sqrt(major ^ 2 + minor ^ 2) AS position_error
FROM run_ellipse;

COMMENT ON VIEW measurements IS
'Field measurements: waiting, used or orphaned. deviation is the current map less the measurement.';
COMMENT ON VIEW conditions IS 'Lasting conditions: proposed, active or orphaned.';
COMMENT ON VIEW run_measurements IS
'The measurements of a run, with residual, redundancy number and normalised residual.';
COMMENT ON VIEW run_conditions IS
'The conditions at the nodes of a draft, with their misclosures in metres before and after.';
COMMENT ON VIEW run_ellipses IS
'Standard error ellipses of the nodes that the setting ellipses names. The bearing is in gon.';

DO $$
DECLARE
    relation text;
BEGIN
    FOREACH relation IN ARRAY
        '{measurements, conditions, run_measurements, run_conditions, run_ellipses}'::text[]
    LOOP
        EXECUTE format(
            'CREATE OR REPLACE TRIGGER read_only INSTEAD OF INSERT OR UPDATE OR DELETE ON %I '
            'FOR EACH ROW EXECUTE FUNCTION _refuse(%L, %L)',
            relation, 'geoadjust.%s cannot be written directly.',
            'Change the tables geoadjust.measurement and geoadjust.condition.');
    END LOOP;
END $$;

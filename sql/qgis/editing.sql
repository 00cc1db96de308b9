-- Measurements and conditions as things to draw. Each vertex names the node that it lies on.
-- The triggers write the tables with the user's own rights. They raise a refusal anew, because
-- QGIS would show it with all the calls that led to it.

CREATE OR REPLACE VIEW geoadjust_qgis.measured_points AS
SELECT id, geom, kind, name, east, north, sigma, epoch, state, deviation FROM measurements WHERE east IS NOT NULL;

CREATE OR REPLACE VIEW geoadjust_qgis.measured_lines AS
SELECT id, ST_MakeLine(_points(node_ids)) AS geom, kind, name, value, sigma, state, deviation
FROM measurements WHERE east IS NULL;

CREATE OR REPLACE VIEW geoadjust_qgis.point_conditions AS
SELECT id, geom, geom AS box, kind, name, value, state, deviation FROM conditions WHERE kind = 'fixed'
UNION ALL
SELECT c.id, ST_PointOnSurface(ST_MakeValid(p.geom)), p.geom, kind, name, value, state, deviation
FROM conditions c LEFT JOIN current_parcels p ON p.id = c.parcel_id WHERE kind = 'area';

-- Right angles come by the hundred thousand, so they are looked for by their corners.
CREATE OR REPLACE VIEW geoadjust_qgis.line_conditions AS
SELECT id, ST_Multi(ST_MakeLine(_points(node_ids))) AS geom, geom AS box, kind, name, gaps, state, deviation
FROM conditions WHERE kind = 'right_angle'
UNION ALL
SELECT id, lines, lines, kind, name, gaps, state, deviation FROM conditions, _points(node_ids) ends, LATERAL (
    SELECT ST_Collect(ST_MakeLine(ends[i], ends[i + 1])) FROM generate_series(1, cardinality(ends), 2) i) pairs(lines)
WHERE kind IN ('parallel', 'bundle');

-- A drawn row as an entry of sql/observations/entry.sql.
CREATE OR REPLACE FUNCTION _drawn_entry(fields jsonb, drawn geometry)
RETURNS jsonb LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require(NOT ST_IsEmpty(drawn), 'Draw it on the map first, with a click on each of its nodes.');
    RETURN jsonb_strip_nulls(fields) - '{id, geom, box}'::text[] || '{"tolerance": 0.05}' || CASE fields ->> 'kind'
        WHEN 'area' THEN jsonb_build_object('parcel', ST_Force2D(drawn)::text)
        ELSE jsonb_build_object('nodes', ARRAY(SELECT ST_Force2D(geom)::text FROM ST_DumpPoints(drawn))) END;
END $$;

CREATE OR REPLACE FUNCTION _edit_drawn_measurement()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT SET extra_float_digits = 3 AS $$
DECLARE
    drawn geometry := NEW.geom;
    m measurement;
    hint text;
BEGIN
    IF TG_OP = 'DELETE' THEN
        DELETE FROM measurement WHERE id = OLD.id;
        RETURN OLD;
    ELSIF TG_OP = 'UPDATE' AND ST_AsBinary(NEW.geom) IS NOT DISTINCT FROM ST_AsBinary(OLD.geom) THEN
        -- A point on a boundary shows only one of its two nodes.
        drawn := (SELECT ST_Collect(_points(node_ids)) FROM measurement WHERE id = OLD.id);
    END IF;
    m := _measurement_of(_drawn_entry(to_jsonb(NEW), drawn));
    IF TG_OP = 'INSERT' THEN
        INSERT INTO measurement (kind, name, node_ids, value, east, north, sigma, epoch_id)
        VALUES (m.kind, m.name, m.node_ids, m.value, m.east, m.north, m.sigma, m.epoch_id) RETURNING id INTO NEW.id;
    ELSE
        UPDATE measurement SET (kind, name, node_ids, value, east, north, sigma, epoch_id)
            = (m.kind, m.name, m.node_ids, m.value, m.east, m.north, m.sigma, m.epoch_id) WHERE id = OLD.id;
    END IF;
    RETURN NEW;
EXCEPTION WHEN raise_exception THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RAISE '%', trim(SQLERRM || ' ' || hint);
END $$;

CREATE OR REPLACE FUNCTION _edit_drawn_condition()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT SET extra_float_digits = 3 AS $$
DECLARE
    fields jsonb := to_jsonb(NEW);
    c condition;
    hint text;
BEGIN
    IF TG_OP = 'DELETE' THEN
        DELETE FROM condition WHERE id = OLD.id;
        RETURN OLD;
    END IF;
    PERFORM _hold_map();
    IF fields -> 'gaps' = '[]' THEN  -- a list that was left empty in the form
        fields := fields - 'gaps';
    END IF;
    c := _condition_of(_drawn_entry(fields, NEW.geom));
    IF TG_OP = 'INSERT' THEN
        PERFORM _add_conditions(ARRAY[c]);
        NEW.id := _same_condition(c);
        RETURN NEW;
    END IF;
    PERFORM _require(NEW.state IN ('proposed', 'active'), 'The state must be proposed or active.');
    UPDATE condition SET (kind, name, node_ids, parcel_id, value, gaps, scalable, accepted) = (
        c.kind, c.name, c.node_ids, c.parcel_id, c.value, c.gaps,
        CASE WHEN cardinality(scalable) = cardinality(c.gaps) THEN scalable ELSE c.scalable END, NEW.state = 'active')
    WHERE id = OLD.id;
    RETURN NEW;
EXCEPTION WHEN raise_exception THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RAISE '%', trim(SQLERRM || ' ' || hint);
END $$;

CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON geoadjust_qgis.measured_points
FOR EACH ROW EXECUTE FUNCTION _edit_drawn_measurement();
CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON geoadjust_qgis.measured_lines
FOR EACH ROW EXECUTE FUNCTION _edit_drawn_measurement();
CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON geoadjust_qgis.point_conditions
FOR EACH ROW EXECUTE FUNCTION _edit_drawn_condition();
CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON geoadjust_qgis.line_conditions
FOR EACH ROW EXECUTE FUNCTION _edit_drawn_condition();

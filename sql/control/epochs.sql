-- Epochs, control points and the epochs of surveys.

CREATE OR REPLACE FUNCTION _epoch_id(epoch_name text)
RETURNS integer LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    found_id integer := (SELECT id FROM epoch WHERE name = epoch_name);
BEGIN
    IF found_id IS NULL THEN
        RAISE 'There is no epoch %.', quote_nullable(epoch_name) USING HINT = coalesce(
            (SELECT 'The epochs are: ' || string_agg(name, ', ' ORDER BY starts_on, id) || '.'
             FROM epoch),
            'Load control points first.');
    END IF;
    RETURN found_id;
END $$;

-- The first published version that rests on an epoch. From then on the epoch is frozen.
CREATE OR REPLACE FUNCTION _frozen_by(frozen_epoch_id integer)
RETURNS integer LANGUAGE sql STABLE
RETURN (
    SELECT min(v.id) FROM run_epoch e JOIN version v USING (run_id)
    WHERE e.epoch_id = frozen_epoch_id);

CREATE OR REPLACE FUNCTION _add_epochs(names text[])
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    INSERT INTO epoch (name)
    SELECT wanted FROM unnest(names) WITH ORDINALITY given(wanted, rank)
    WHERE wanted IS NOT NULL AND NOT EXISTS (SELECT FROM epoch WHERE name = wanted)
    GROUP BY wanted ORDER BY min(rank) ON CONFLICT DO NOTHING
$$;

CREATE OR REPLACE FUNCTION load_control(points text[], epochs text[], easts float8[], norths float8[])
RETURNS jsonb LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    fault record;
    counts jsonb;
BEGIN
    SELECT point, epoch INTO fault
    FROM unnest(points, epochs, easts, norths) AS given(point, epoch, east, north)
    GROUP BY point, epoch
    HAVING count(DISTINCT (east, north)) > 1 OR bool_or(num_nulls(point, epoch, east, north) > 0);
    IF FOUND THEN
        RAISE 'Control point % in epoch % lacks a value, or is given twice with different '
            'coordinates.', quote_nullable(fault.point), quote_nullable(fault.epoch);
    END IF;

    PERFORM _add_epochs(epochs);
    INSERT INTO control_point (name)
    SELECT DISTINCT wanted FROM unnest(points) wanted
    WHERE NOT EXISTS (SELECT FROM control_point WHERE name = wanted)
    ORDER BY wanted ON CONFLICT DO NOTHING;

    WITH given AS (
        SELECT DISTINCT p.id AS point_id, e.id AS epoch_id, east, north, c.id AS stored_id,
            (ST_X(c.geom), ST_Y(c.geom)) IS DISTINCT FROM (east, north) AS differs
        FROM unnest(points, epochs, easts, norths) AS given(point, epoch, east, north)
        JOIN control_point p ON p.name = given.point
        JOIN epoch e ON e.name = given.epoch
        LEFT JOIN control_coordinate c ON (c.point_id, c.epoch_id) = (p.id, e.id)
    ), written AS (
        INSERT INTO control_coordinate (point_id, epoch_id, geom)
        SELECT point_id, epoch_id, ST_SetSRID(ST_MakePoint(east, north), _srid())
        FROM given WHERE differs ORDER BY epoch_id, point_id
        ON CONFLICT (point_id, epoch_id) DO UPDATE SET geom = excluded.geom
    )
    SELECT jsonb_build_object(
        'added', count(*) FILTER (WHERE stored_id IS NULL),
        'changed', count(*) FILTER (WHERE differs AND stored_id IS NOT NULL),
        'unchanged', count(*) FILTER (WHERE NOT differs))
    INTO counts FROM given;
    RETURN counts;
END $$;

COMMENT ON FUNCTION load_control IS
'Add or change control coordinates from four parallel arrays. Returns the counts.';

CREATE OR REPLACE FUNCTION set_control(point text, epoch text, east float8, north float8)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT load_control(ARRAY[point], ARRAY[epoch], ARRAY[east], ARRAY[north])
$$;

COMMENT ON FUNCTION set_control IS 'Add or change the coordinates of one control point in one epoch.';

CREATE OR REPLACE FUNCTION copy_epoch(source text, name text)
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    source_id integer := _epoch_id(source);
    copy_id integer;
BEGIN
    -- The second test catches one that another connection is just making.
    INSERT INTO epoch (name) SELECT copy_epoch.name
    WHERE NOT EXISTS (SELECT FROM epoch e WHERE e.name = copy_epoch.name)
    ON CONFLICT DO NOTHING RETURNING id INTO copy_id;
    IF NOT FOUND THEN
        RAISE 'There is an epoch % already.', quote_literal(name);
    END IF;
    INSERT INTO control_coordinate (point_id, epoch_id, geom)
    SELECT point_id, copy_id, geom FROM control_coordinate WHERE epoch_id = source_id ORDER BY id;
    PERFORM _copy_transformation_use(source_id, copy_id);
    RETURN copy_id;
END $$;

COMMENT ON FUNCTION copy_epoch IS 'Make a new epoch with the coordinates of another. Returns its id.';

CREATE OR REPLACE FUNCTION complete_epoch(name text)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    UPDATE epoch SET complete = true WHERE id = (SELECT _epoch_id($1))
$$;

COMMENT ON FUNCTION complete_epoch IS 'Mark an epoch as complete. A rule may answer with a run.';

CREATE OR REPLACE FUNCTION assign_surveys(
    surveys text[], epochs text[], districts text[] DEFAULT NULL
) RETURNS jsonb LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    fault record;
    counts jsonb;
BEGIN
    -- A survey given without a district is the one of that name, in whichever district.
    SELECT name, string_agg(DISTINCT quote_literal(s.district), ', ') AS districts INTO fault
    FROM unnest(surveys, districts) AS given(name, district) JOIN survey s USING (name)
    WHERE given.district IS NULL GROUP BY name
    HAVING count(DISTINCT s.district) > 1 AND min(s.district) <> '';
    IF FOUND THEN
        RAISE 'Survey % is in several districts (%).', fault.name, fault.districts
            USING HINT = 'Say which in a column named district.';
    END IF;
    -- And one given with a district is a survey of the map that has none, if nothing speaks against.
    districts := ARRAY(
        SELECT CASE WHEN EXISTS (
                SELECT FROM survey s LEFT JOIN epoch e ON e.id = s.epoch_id
                WHERE (s.name, s.district) = (given.name, '')
                    AND (s.epoch_id IS NULL OR s.inferred AND NOT s.adjusted OR e.name = given.epoch)
            ) AND NOT EXISTS (
                SELECT FROM survey s WHERE (s.name, s.district) = (given.name, given.district))
            THEN '' ELSE coalesce(
                district, (SELECT min(s.district) FROM survey s WHERE s.name = given.name), '') END
        FROM unnest(surveys, districts, epochs) AS given(name, district, epoch));

    SELECT name INTO fault FROM unnest(surveys, districts, epochs) AS given(name, district, epoch)
    GROUP BY name, district HAVING count(DISTINCT epoch) > 1 OR count(epoch) < count(*);
    IF FOUND THEN
        RAISE 'Survey % is given no epoch, or two different ones.', fault.name;
    END IF;

    FOR fault IN SELECT unnest(epochs) AS name EXCEPT SELECT name FROM epoch ORDER BY 1 LOOP
        RAISE WARNING 'Epoch % is new, and has no control points. Is it mistyped?', fault.name;
    END LOOP;
    PERFORM _add_epochs(epochs);
    WITH given AS (
        SELECT DISTINCT given.name, given.district, e.id AS epoch_id, CASE
            WHEN s.id IS NULL THEN 'not_in_map'
            WHEN s.epoch_id = e.id AND (s.adjusted OR NOT s.inferred) THEN 'unchanged'
            -- Loading the same list again must not set the survey up for a second shift.
            WHEN s.adjusted AND EXISTS (
                SELECT FROM survey_history h WHERE (h.survey_id, h.old_epoch_id) = (s.id, e.id))
                THEN 'moved_on'
            ELSE 'assigned' END AS outcome
        FROM unnest(surveys, districts, epochs) AS given(name, district, epoch)
        JOIN epoch e ON e.name = given.epoch
        LEFT JOIN survey s ON (s.name, s.district) = (given.name, given.district)
    ), written AS (
        INSERT INTO survey (name, district, epoch_id)
        SELECT name, district, epoch_id FROM given WHERE outcome IN ('not_in_map', 'assigned')
        ORDER BY name, district
        ON CONFLICT (name, district) DO UPDATE SET epoch_id = excluded.epoch_id, inferred = false
    )
    SELECT jsonb_object_agg(kind, (SELECT count(*) FROM given WHERE outcome = kind)) INTO counts
    FROM unnest(ARRAY['assigned', 'unchanged', 'not_in_map', 'moved_on']) kind;
    RETURN counts;
END $$;

COMMENT ON FUNCTION assign_surveys IS 'Give surveys their epochs, from parallel arrays. Returns the counts.';

-- An epoch named by a year or a date starts then.
CREATE OR REPLACE FUNCTION _date_epoch()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF NEW.starts_on IS NULL AND NEW.name ~ '^[12]\d{3}(-\d\d-\d\d)?$' THEN
        NEW.starts_on := left(NEW.name || '-01-01', 10)::date;
    ELSIF NEW.starts_on IS NULL AND NEW.name ~ '^\d\d?\.\d\d?\.[12]\d{3}$' THEN
        NEW.starts_on := to_date(NEW.name, 'DD.MM.YYYY');
    END IF;
    RETURN NEW;
EXCEPTION WHEN datetime_field_overflow THEN
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER date_epoch BEFORE INSERT ON epoch
FOR EACH ROW EXECUTE FUNCTION _date_epoch();

CREATE OR REPLACE FUNCTION _control_changed()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    touched integer[];
    frozen record;
BEGIN
    IF TG_OP <> 'INSERT' THEN
        touched := ARRAY(SELECT DISTINCT epoch_id FROM old_rows);
    END IF;
    IF TG_OP <> 'DELETE' THEN
        touched := touched || ARRAY(SELECT DISTINCT epoch_id FROM new_rows);
    END IF;
    -- This waits for a publication that rests on the epoch, and then the next query sees it.
    UPDATE epoch SET revision = revision + 1 WHERE id = ANY (touched);
    SELECT name, _frozen_by(id) AS version_id INTO frozen
    FROM epoch WHERE id = ANY (touched) AND _frozen_by(id) IS NOT NULL;
    IF FOUND THEN
        RAISE 'Epoch % is frozen, because version % rests on it.', frozen.name, frozen.version_id
            USING HINT = 'Make a new epoch from it with geoadjust.copy_epoch, and change that.';
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER control_inserted AFTER INSERT ON control_coordinate
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _control_changed();
CREATE OR REPLACE TRIGGER control_updated AFTER UPDATE ON control_coordinate
REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
FOR EACH STATEMENT EXECUTE FUNCTION _control_changed();
CREATE OR REPLACE TRIGGER control_deleted AFTER DELETE ON control_coordinate
REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION _control_changed();

CREATE OR REPLACE FUNCTION _guard_epoch()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF _frozen_by(OLD.id) IS NOT NULL THEN
        RAISE 'Epoch % is frozen, because version % rests on it.', OLD.name, _frozen_by(OLD.id);
    END IF;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER guard_epoch BEFORE UPDATE ON epoch FOR EACH ROW
WHEN (OLD.name <> NEW.name) EXECUTE FUNCTION _guard_epoch();

CREATE OR REPLACE FUNCTION _guard_survey()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_OP = 'DELETE' THEN
        PERFORM FROM map FOR SHARE;  -- an import may be about to use it
        IF EXISTS (SELECT FROM feature WHERE survey_id = OLD.id)
            OR EXISTS (SELECT FROM retired_feature WHERE survey_id = OLD.id)
        THEN
            RAISE 'Survey % cannot be deleted: points of the map or its history name it.', OLD.name;
        END IF;
        RETURN OLD;
    END IF;
    IF (OLD.adjusted OR NEW.adjusted)
        AND (OLD.epoch_id, OLD.adjusted) IS DISTINCT FROM (NEW.epoch_id, NEW.adjusted)
        AND (SELECT open_version_id FROM map) IS NULL
    THEN
        RAISE 'A run has moved survey % to epoch %, so it cannot be given another by hand.',
            OLD.name, (SELECT name FROM epoch WHERE id = OLD.epoch_id)
            USING HINT = 'Its points would be shifted twice. Revert that run first.';
    END IF;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER guard_survey BEFORE UPDATE OR DELETE ON survey
FOR EACH ROW EXECUTE FUNCTION _guard_survey();

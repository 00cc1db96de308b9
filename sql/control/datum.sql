-- The recorded pipelines between other datums and the map's.

CREATE OR REPLACE VIEW transformations AS
SELECT id, crs, pipeline, grid_name, grid_sha256, recorded_at, recorded_by,
    ARRAY(SELECT name FROM epoch WHERE id = ANY (epoch_ids) ORDER BY id) AS epochs, brought_features
FROM transformation;

COMMENT ON VIEW transformations IS
'The PROJ pipeline from each other datum to the map''s CRS, east first, and what came in by it.';

-- A pipeline may take the place of another only while nothing remains that came in by the old one.
-- points and epochs name the control coordinates that are about to be written.
CREATE OR REPLACE FUNCTION _record_transformation(
    new_crs text, new_pipeline text, new_grid_name text, new_grid bytea, replaced_id integer,
    points text[], epochs text[]
) RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    checksum text := encode(sha256(new_grid), 'hex');
    old transformation;
    remaining text;
    new_id integer;
BEGIN
    DELETE FROM transformation WHERE id = replaced_id RETURNING * INTO old;
    SELECT 'epoch ' || e.name INTO remaining FROM (
        SELECT p.name AS point, e.name FROM control_coordinate c
        JOIN control_point p ON p.id = c.point_id JOIN epoch e ON e.id = c.epoch_id
        WHERE e.id = ANY (old.epoch_ids)
        EXCEPT SELECT * FROM unnest(points, epochs)) e
    LIMIT 1;
    IF old.brought_features THEN
        remaining := 'the map';
    END IF;
    IF remaining IS NOT NULL THEN
        RAISE 'Another pipeline or grid is recorded for this datum, and coordinates of % came in by '
            'it: %', remaining, old.pipeline || '.'
            USING HINT = 'Leave out --pipeline and --grid to use it. ' || CASE
                WHEN old.brought_features THEN 'Another one needs another database.'
                ELSE 'To replace it, load all that came in by it again in one go.' END;
    END IF;
    INSERT INTO grid SELECT checksum, new_grid WHERE new_grid IS NOT NULL ON CONFLICT DO NOTHING;
    INSERT INTO transformation (crs, pipeline, grid_name, grid_sha256, epoch_ids)
    VALUES (new_crs, new_pipeline, new_grid_name, checksum, '{}') RETURNING id INTO new_id;
    RETURN new_id;
END $$;

-- No epochs means that features came in by it.
CREATE OR REPLACE FUNCTION _use_transformation(used_id integer, epochs text[])
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    UPDATE transformation SET brought_features = brought_features OR cardinality(epochs) = 0,
        epoch_ids = ARRAY(
            SELECT id FROM epoch WHERE id = ANY (epoch_ids) OR name = ANY (epochs) ORDER BY id)
    WHERE id = used_id;
$$;

CREATE OR REPLACE FUNCTION _copy_transformation_use(source_id integer, copy_id integer)
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    UPDATE transformation SET epoch_ids = epoch_ids || copy_id WHERE source_id = ANY (epoch_ids)
$$;

CREATE OR REPLACE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON transformation
FOR EACH ROW EXECUTE FUNCTION _audit();
CREATE OR REPLACE TRIGGER no_truncate BEFORE TRUNCATE ON transformation FOR EACH STATEMENT
EXECUTE FUNCTION _refuse(
    'geoadjust.%s cannot be truncated.', 'DELETE leaves a record in the audit log.');
CREATE OR REPLACE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON grid FOR EACH STATEMENT
EXECUTE FUNCTION _refuse('geoadjust.%s is append-only.', 'The audit log refers to its grids.');

-- The provenance of features from old sheets and photos: each import's fit and pass points.

-- Only the transaction that made a version can give it a fit, and only once.
CREATE OR REPLACE FUNCTION _record_sheet_fit(fit json, points json)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    made version := (SELECT v FROM version v WHERE id = current_version());
BEGIN
    IF (made.kind IN ('import', 'edit') AND made.made_by = session_user AND made.made_at >= now()
        AND to_regclass('pg_temp.staged_feature') IS NOT NULL) IS NOT TRUE
    THEN
        RAISE 'A fit can be recorded only together with its import.';
    END IF;
    PERFORM set_config('geoadjust.sheet_fit', made.id::text, true);
    -- An import's features take the highest ids.
    INSERT INTO sheet_fit (
        id, model, matrix, mirrored, redundancy, sigma, pass_point_file, source_file, notes,
        feature_ids)
    SELECT made.id, f.model, f.matrix, f.mirrored, f.redundancy, f.sigma, f.pass_point_file,
        f.source_file, f.notes, multirange(int8range(next_feature_id - added, next_feature_id))
    FROM json_populate_record(NULL::sheet_fit, fit) f, map, (
        SELECT coalesce(sum(value::integer), 0) AS added
        FROM jsonb_each_text(made.summary -> 'features_added')) counted;
    INSERT INTO pass_point (
        sheet_fit_id, name, x, y, geom, used, suspect, residual_east, residual_north)
    SELECT made.id, point, x, y, ST_SetSRID(ST_MakePoint(east, north), _srid()), used, suspect,
        residual_east, residual_north
    FROM json_to_recordset(points) p(
        point text, x float8, y float8, east float8, north float8, used boolean, suspect boolean,
        residual_east float8, residual_north float8);
    PERFORM set_config('geoadjust.sheet_fit', '', true);
END $$;

DO $$
DECLARE
    relation text;
    refusal CONSTANT text :=
        'CREATE OR REPLACE TRIGGER %I BEFORE %s ON %I FOR EACH STATEMENT %s '
        'EXECUTE FUNCTION _refuse(%L, %L)';
BEGIN
    FOREACH relation IN ARRAY '{sheet_fit, pass_point}'::text[] LOOP
        EXECUTE format(refusal, 'append_only', 'UPDATE OR DELETE OR TRUNCATE', relation, '',
            'geoadjust.%s is append-only.', 'To undo an import, call geoadjust.revert_to.');
        EXECUTE format(refusal, 'by_imports_only', 'INSERT', relation,
            $when$WHEN (coalesce(current_setting('geoadjust.sheet_fit', true), '') = '')$when$,
            'geoadjust.%s cannot be written directly.',
            'The command `geoadjust georeference --import` fills it.');
    END LOOP;
END $$;

CREATE OR REPLACE VIEW sheet_fits AS
SELECT f.id, v.extent AS geom, v.id AS version_id, v.made_at, v.made_by, v.reason,
    v.id <@ (SELECT _versions_in_force()) AS in_force, f.model, f.matrix, f.mirrored, f.redundancy,
    f.sigma, f.pass_point_file, f.source_file, f.notes
FROM sheet_fit f JOIN version v USING (id);

CREATE OR REPLACE VIEW pass_points AS
SELECT id, geom, sheet_fit_id, name AS point, x, y, ST_X(geom) AS east, ST_Y(geom) AS north, used,
    suspect, residual_east, residual_north,
    sqrt(residual_east * residual_east + residual_north * residual_north) AS residual
FROM pass_point;

CREATE OR REPLACE VIEW sheet_features AS
SELECT f.id, s.id AS sheet_fit_id, l.name AS layer, f.number
FROM sheet_fit s JOIN feature f ON f.id >= lower(s.feature_ids) AND f.id < upper(s.feature_ids)
JOIN layer l ON l.id = f.layer_id;

COMMENT ON TABLE sheet_fit IS 'The fit of each imported sheet or photo. Read it through sheet_fits.';
COMMENT ON TABLE pass_point IS 'The pass points of each fit. Read them through pass_points.';
COMMENT ON VIEW sheet_fits IS
    'The fit by which an import brought a sheet or photo to the map, and the box of what it changed. '
    'matrix takes (x, y, 1) to the map. in_force is false once a revert has taken the import back.';
COMMENT ON VIEW pass_points IS
    'The pass points of each fit, as they were given; no run moves them. A residual is the fitted '
    'place minus the given one.';
COMMENT ON VIEW sheet_features IS
    'The features of the current map that stem from a sheet or photo, each with its fit.';

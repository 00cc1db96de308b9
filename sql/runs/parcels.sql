-- A draft's parcels, and the limit on their changes of area.

-- The a, b and c of a formula a*sqrt(A) + b*A + c, whose terms may come in any order or be left out.
CREATE OR REPLACE FUNCTION _area_formula(formula text)
RETURNS float8[] LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    factors float8[] := '{0, 0, 0}';
    term text;
    parts text[];
    rank integer;
BEGIN
    FOREACH term IN ARRAY regexp_split_to_array(formula, '\+') LOOP
        parts := regexp_match(term,
            '^\s*(\d{1,9}\.?\d{0,20}|\.\d{1,20})\s*(?:[*·×]?\s*(?:(sqrt\s*\(\s*A\s*\)|√\s*A)|(A)))?\s*$', 'i');
        IF parts IS NULL THEN
            RAISE 'Setting max_area_change=%: the term % cannot be read.', formula, quote_literal(trim(term))
                USING HINT = 'Write it as 0.2*sqrt(A) + 0.0003*A + 1, in m². Any term may be left out.';
        END IF;
        rank := CASE WHEN parts[2] IS NOT NULL THEN 1 WHEN parts[3] IS NOT NULL THEN 2 ELSE 3 END;
        factors[rank] := factors[rank] + parts[1]::float8;
    END LOOP;
    RETURN factors;
END $$;

CREATE OR REPLACE FUNCTION _check_area_settings(given jsonb)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    field CONSTANT text := given ->> 'registered_area_field';
BEGIN
    IF _area_formula(given ->> 'max_area_change') IS NULL AND field IS NOT NULL THEN
        RAISE 'The setting registered_area_field needs max_area_change, such as 0.2*sqrt(A).';
    ELSIF field IS NOT NULL AND NOT EXISTS (
        SELECT FROM layer WHERE role = 'parcel' AND fields @> jsonb_build_array(jsonb_build_object('name', field)))
    THEN
        RAISE 'Setting registered_area_field=%: no layer of parcels has that field.', field;
    END IF;
END $$;

-- A parcel that was over the limit before is over it now only if the run makes that worse.
CREATE OR REPLACE FUNCTION _parcels_moved_by(drafted run)
RETURNS TABLE (
    parcel_id bigint, geom geometry, layer text, number text, legal boolean, old_area float8, area float8,
    registered text, registered_area float8, area_limit float8, over_limit boolean)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan SET jit = off AS $$
#variable_conflict use_column
DECLARE
    base CONSTANT integer := drafted.base_version_id;
    box CONSTANT geometry := _with_drift(_swept(drafted.id, '{swept}'), base);
    factors CONSTANT float8[] := _area_formula(drafted.settings ->> 'max_area_change');
    -- Then the workers' drawings are the draft's, and the current ones those that it started from.
    is_fresh CONSTANT boolean := base = current_version();
BEGIN
    RETURN QUERY
    WITH near AS (
        SELECT f, polygons AS old FROM _current_drawings d, LATERAL (
            SELECT f FROM _feature_rows() f WHERE id = d.id AND until_version_id IS NULL OFFSET 0) own
        WHERE polygons && box AND (f).version_id <= base
        UNION ALL SELECT f, NULL FROM retired_feature f WHERE version_id <= base AND until_version_id > base
    ), outlines AS MATERIALIZED (
        SELECT (f).id, l.name, (f).number, (f).legal,
            nullif(trim((f).attributes ->> (drafted.settings ->> 'registered_area_field')), '') AS registered,
            CASE WHEN is_fresh THEN old ELSE _outline_at(f, base) END AS old,
            CASE WHEN is_fresh THEN (SELECT polygons FROM drawing WHERE (id, run_id) = ((f).id, drafted.id))
                ELSE _outline_at(f, base, drafted.id) END AS new
        FROM near JOIN _layers_at(base) l ON l.id = (f).layer_id AND l.role = 'parcel'
    )
    SELECT id, new, name, number, legal, ST_Area(old), ST_Area(new), registered, stated, permitted,
        permitted IS NOT NULL AND (registered IS NOT NULL AND stated IS NULL
            OR abs(ST_Area(new) - reference) > greatest(permitted, abs(ST_Area(old) - reference) + 0.001))
    FROM outlines, LATERAL (
        SELECT CASE WHEN registered ~ '^\d{1,15}(\.\d{1,30})?$' THEN registered::float8 END) given(stated),
        coalesce(nullif(stated, 0), ST_Area(old)) reference, LATERAL (
        SELECT factors[1] * sqrt(reference) + factors[2] * reference + factors[3]) formula(permitted)
    WHERE ST_AsBinary(new) <> ST_AsBinary(old);
END $$;

CREATE OR REPLACE FUNCTION _find_area_faults(finished run)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    INSERT INTO run_finding (run_id, kind, size, geom, detail)
    SELECT finished.id, 'parcel_area', difference - area_limit, ST_PointOnSurface(ST_MakeValid(geom)),
        CASE WHEN registered IS NOT NULL AND registered_area IS NULL
            THEN format('The registered area of parcel %s is no number: %s', name, left(registered, 40))
            ELSE format('The area of parcel %s differs by %s m² from %s, and may by %s m²', name,
                round(difference::numeric, 3),
                CASE WHEN registered_area > 0 THEN 'the registered one' ELSE 'what it was' END,
                round(area_limit::numeric, 3)) END
    FROM _parcels_moved_by(finished), coalesce(number, parcel_id::text) name,
        abs(area - coalesce(nullif(registered_area, 0), old_area)) difference
    WHERE over_limit AND finished.settings ->> 'max_area_change' IS NOT NULL
$$;

CREATE OR REPLACE VIEW run_parcels AS
SELECT r.id::bigint << 36 | parcel_id AS id, r.id AS run_id, parcel_id, (_as_drawing(geom)).polygons AS geom,
    layer, number, legal, old_area, p.area, p.area - old_area AS area_change,
    registered_area, area_limit, over_limit, (_typed_curve((
        SELECT _curve_at(f, r.base_version_id, r.id) FROM _feature_rows() f
        WHERE f.id = parcel_id AND f.version_id <= r.base_version_id
            AND f.until_version_id > r.base_version_id IS NOT false))).polygons AS curve
FROM run r, _parcels_moved_by(r) p WHERE r.state IN ('solved', 'published');

COMMENT ON VIEW run_parcels IS 'The parcels that a draft moves, with their changes of area.';

-- Check settings against _setting_rules() and _presets(), which are generated from
-- geoadjust_db/settings.py.

CREATE OR REPLACE FUNCTION _letter_pairs(word text) RETURNS text[] LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT substr(' ' || lower(word) || ' ', i, 2) FROM generate_series(1, length(word) + 1) i);

CREATE OR REPLACE FUNCTION _checked_setting(key text, value jsonb)
RETURNS jsonb LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    rule jsonb := _setting_rules() -> key;
BEGIN
    IF rule IS NULL THEN
        RAISE 'There is no setting %.', quote_literal(key) USING HINT = format(
            'Did you mean %s? The view geoadjust.settings lists them.', (
            SELECT known FROM jsonb_object_keys(_setting_rules()) known
            ORDER BY (
                SELECT count(*) FROM unnest(_letter_pairs(known)) pair
                WHERE pair = ANY (_letter_pairs(key))
            )::float8 / (length(known) + length(key)) DESC LIMIT 1));
    ELSIF rule ? 'enum' THEN
        IF NOT rule -> 'enum' @> jsonb_build_array(value) THEN
            RAISE 'Setting %=%: it must be one of %.', key, value, rule -> 'enum';
        END IF;
    ELSIF rule ->> 'type' = 'array' THEN
        IF jsonb_typeof(value) <> 'array' OR value @? 'strict $[*] ? (@.type() != "string")' THEN
            RAISE 'Setting %=%: it must be a list of names, such as ["T12"].', key, value;
        END IF;
    ELSIF rule -> 'default' = 'null' AND value IN ('null', '"none"') THEN
        RETURN 'null';
    ELSIF key = 'graphic_epoch' THEN
        PERFORM _epoch_id(value #>> '{}');
        RETURN to_jsonb(value #>> '{}');
    ELSIF NOT rule ? 'type' THEN  -- text
        RETURN to_jsonb(value #>> '{}');
    ELSIF (CASE WHEN jsonb_typeof(value) <> 'number' THEN true ELSE
        value NOT BETWEEN rule -> 'minimum' AND rule -> 'maximum'
        OR rule ->> 'type' = 'integer' AND value::numeric % 1 <> 0 END)
    THEN
        RAISE 'Setting %=%: it must be a % from % to %.', key, value,
            replace(rule ->> 'type', 'integer', 'whole number'), rule -> 'minimum', rule -> 'maximum';
    END IF;
    RETURN value;
END $$;

CREATE OR REPLACE FUNCTION _full_settings(given jsonb)
RETURNS jsonb LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    IF jsonb_typeof(given) <> 'object' THEN
        RAISE 'Settings must be a JSON object, such as {"tile_nodes": 50000}.';
    END IF;
    given := (SELECT jsonb_object_agg(key, _checked_setting(key, value)) FROM jsonb_each(given));
    PERFORM _known_points(ARRAY(SELECT jsonb_array_elements_text(given -> 'exclude_control')));
    PERFORM _ellipse_nodes(given), _check_area_settings(given);
    RETURN (SELECT jsonb_object_agg(key, value -> 'default') FROM jsonb_each(_setting_rules()))
        || coalesce(_presets() -> (given ->> 'preset'), '{}') || coalesce(given, '{}');
END $$;

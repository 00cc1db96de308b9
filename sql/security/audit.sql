-- The audit log, and the triggers that keep the map and its history from being written by hand.
-- They hold for the owner too, who would have to disable them on purpose.

CREATE OR REPLACE FUNCTION _audit()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET extra_float_digits = 3 AS $$
DECLARE
    old_row jsonb := to_jsonb(OLD) - 'revision';
    new_row jsonb := to_jsonb(NEW) - 'revision';
BEGIN
    IF TG_TABLE_NAME = 'control_coordinate' THEN  -- GeoJSON would round the coordinates
        old_row := old_row - 'geom'
            || jsonb_build_object('east', ST_X(OLD.geom), 'north', ST_Y(OLD.geom));
        new_row := new_row - 'geom'
            || jsonb_build_object('east', ST_X(NEW.geom), 'north', ST_Y(NEW.geom));
    END IF;
    IF old_row IS DISTINCT FROM new_row THEN
        INSERT INTO audit_log (reason, version_id, table_name, operation, row_id, old_row, new_row)
        SELECT nullif(current_setting('geoadjust.reason', true), ''), open_version_id,
            TG_TABLE_NAME, lower(TG_OP), coalesce(NEW.id, OLD.id), old_row, new_row
        FROM map;
    END IF;
    RETURN NULL;
END $$;

-- The same for a whole statement, because a run moves surveys by the thousand.
CREATE OR REPLACE FUNCTION _audit_updates()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_nestloop = off SET jit = off AS $$
BEGIN
    INSERT INTO audit_log (reason, version_id, table_name, operation, row_id, old_row, new_row)
    SELECT nullif(current_setting('geoadjust.reason', true), ''), (SELECT open_version_id FROM map),
        TG_TABLE_NAME, 'update', id, to_jsonb(o), to_jsonb(n)
    FROM old_rows o FULL JOIN new_rows n USING (id)
    WHERE to_jsonb(o) IS DISTINCT FROM to_jsonb(n) ORDER BY id;
    RETURN NULL;
END $$;

-- Proposals come and go by the thousand, and their matching has the entry. Each decision has its own.
CREATE OR REPLACE FUNCTION _audit_matches()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET enable_nestloop = off SET jit = off SET extra_float_digits = 3 AS $$
BEGIN
    INSERT INTO audit_log (reason, table_name, operation, row_id, old_row, new_row)
    SELECT nullif(current_setting('geoadjust.reason', true), ''), TG_TABLE_NAME, 'update', id,
        jsonb_build_object('state', o.state, 'measurement_id', o.measurement_id),
        to_jsonb(n) - 'geom' || jsonb_build_object(
            'east', ST_X(ST_EndPoint(n.geom)), 'north', ST_Y(ST_EndPoint(n.geom)))
    FROM old_rows o JOIN new_rows n USING (id) ORDER BY id;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER audit AFTER UPDATE ON match
REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
FOR EACH STATEMENT EXECUTE FUNCTION _audit_matches();

-- TG_ARGV holds the message, with a place for the table's name, and the hint.
CREATE OR REPLACE FUNCTION _refuse()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    RAISE '%', format(TG_ARGV[0], TG_TABLE_NAME) USING HINT = TG_ARGV[1];
END $$;

CREATE OR REPLACE FUNCTION _how_to_change_the_map() RETURNS text LANGUAGE sql IMMUTABLE
RETURN 'Move nodes with request_run and publish_run, go back with undo_version or revert_to, '
    'and change features with request_import, request_removal or request_sync.';

CREATE OR REPLACE FUNCTION _outside_version() RETURNS boolean LANGUAGE sql STABLE
RETURN (SELECT open_version_id IS NULL FROM map);

-- Outside a version, only drafts may be written. TG_ARGV names the column with the run.
CREATE OR REPLACE FUNCTION _guard_draft()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    is_closed boolean;
BEGIN
    EXECUTE format($sql$
        SELECT EXISTS (
            SELECT FROM (SELECT DISTINCT %I AS id FROM draft_rows) written LEFT JOIN run USING (id)
            WHERE coalesce(state, '') NOT IN ('running', 'failed', 'cancelled')) $sql$, TG_ARGV[0])
    INTO is_closed;
    IF is_closed THEN
        RAISE 'geoadjust.% %. A draft can be written only while its run is running.', TG_TABLE_NAME,
            CASE TG_OP WHEN 'DELETE' THEN 'is append-only' ELSE 'cannot be written directly' END
            USING HINT = _how_to_change_the_map();
    END IF;
    RETURN NULL;
END $$;

DO $$
DECLARE
    relation text;
    refusal CONSTANT text :=
        'CREATE OR REPLACE TRIGGER %I BEFORE %s ON %I FOR EACH STATEMENT %s '
        'EXECUTE FUNCTION _refuse(%L, %L)';
    by_hand CONSTANT text := 'geoadjust.%s cannot be written directly.';
    use_a_run CONSTANT text := _how_to_change_the_map();
    grows CONSTANT text[] := '{version, survey_history, layer_history,
        graphic_epoch, retired_edge, retired_face, retired_feature}';
    graph CONSTANT text[] := '{node, face, feature, layer}';
    audited CONSTANT text[] := '{epoch, control_point, control_coordinate, survey, run_rule,
        measurement, condition, matching, finding_review}';
BEGIN
    FOREACH relation IN ARRAY grows || '{audit_log}' LOOP
        EXECUTE format(refusal, 'append_only', 'UPDATE OR DELETE OR TRUNCATE', relation, '',
            'geoadjust.%s is append-only.', 'To undo a change, call geoadjust.revert_to.');
    END LOOP;
    EXECUTE format(refusal, 'by_triggers_only', 'INSERT', 'audit_log',
        'WHEN (pg_trigger_depth() = 0)', by_hand, 'It records changes by itself.');
    FOREACH relation IN ARRAY grows || graph LOOP
        EXECUTE format(refusal, 'by_versions_only', 'INSERT OR UPDATE OR DELETE OR TRUNCATE',
            relation, 'WHEN (_outside_version())', by_hand, use_a_run);
    END LOOP;
    FOREACH relation IN ARRAY audited LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER audit AFTER INSERT OR DELETE %s ON %I '
            'FOR EACH ROW EXECUTE FUNCTION _audit()',
            CASE WHEN relation <> 'survey' THEN 'OR UPDATE' END, relation);
        EXECUTE format(refusal, 'no_truncate', 'TRUNCATE', relation, '',
            'geoadjust.%s cannot be truncated.', 'DELETE leaves a record in the audit log.');
    END LOOP;
    CREATE OR REPLACE TRIGGER audit_updates AFTER UPDATE ON survey
    REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
    FOR EACH STATEMENT EXECUTE FUNCTION _audit_updates();
    FOREACH relation IN ARRAY '{edge, drawing, run_face}'::text[] LOOP
        EXECUTE format(refusal, 'by_versions_only', 'UPDATE OR DELETE OR TRUNCATE', relation,
            'WHEN (_outside_version())', by_hand, use_a_run);
    END LOOP;
    EXECUTE format(refusal, 'append_only', 'UPDATE OR TRUNCATE', 'position_history', '',
        'geoadjust.%s is append-only.', use_a_run);
    CREATE OR REPLACE TRIGGER drafts_only AFTER DELETE ON position_history
    REFERENCING OLD TABLE AS draft_rows FOR EACH STATEMENT EXECUTE FUNCTION _guard_draft(change_id);
    FOREACH relation IN ARRAY '{position_history, edge, drawing, run_straight, run_face,
        run_legal_parcel, run_finding}'::text[]
    LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER guard_draft AFTER INSERT ON %I REFERENCING '
            'NEW TABLE AS draft_rows FOR EACH STATEMENT WHEN (_outside_version()) '
            'EXECUTE FUNCTION _guard_draft(%I)',
            relation, CASE relation WHEN 'position_history' THEN 'change_id' ELSE 'run_id' END);
    END LOOP;
END $$;

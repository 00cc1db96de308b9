-- Four roles without login. The other three include the reader, and nothing of each other.

REVOKE ALL ON ALL FUNCTIONS IN SCHEMA geoadjust, geoadjust_queue FROM PUBLIC;

-- A restore without privileges opens these to all.
DO $$
DECLARE
    runner regprocedure;
BEGIN
    FOR runner IN
        SELECT oid FROM pg_proc
        WHERE pronamespace = 'geoadjust_owners'::regnamespace AND proacl IS NULL AND pg_has_role(proowner, 'USAGE')
    LOOP
        EXECUTE format('REVOKE ALL ON FUNCTION %1$s FROM PUBLIC; GRANT EXECUTE ON FUNCTION %1$s TO %2$s',
            runner, (SELECT nspowner::regrole FROM pg_namespace WHERE nspname = 'geoadjust'));
    END LOOP;
END $$;

DO $$
DECLARE
    role_name text;
    functions CONSTANT jsonb := '{
        "geoadjust_reader": ["_table_violations", "_why_tables_are_stale"],
        "geoadjust_editor": [
            "load_control", "set_control", "copy_epoch", "complete_epoch", "assign_surveys",
            "request_run", "cancel_run", "retry_run", "request_import", "request_removal",
            "prune_drafts", "load_links", "_add_epochs", "_queue_edit", "_record_sheet_fit",
            "_record_transformation", "_use_transformation", "_copy_transformation_use",
            "add_measurement", "add_condition", "propose_right_angles", "accept_conditions",
            "propose_shapes",
            "_load_entries", "_add_measurements", "_add_conditions", "_hold_map",
            "request_match", "accept_matches", "reject_matches", "_queue_rows", "_decide_matches",
            "_begin_matching", "_add_matches", "_end_matching", "_review_finding",
            "attach_table", "detach_table", "request_sync", "_attach_table", "_register_table",
            "_forget_table", "_note_row_change", "_stage_rows", "_note_rows",
            "_begin_edit", "_save_layer", "_surveys_named", "_write_edited_nodes", "_finish_edit"],
        "geoadjust_worker": [
            "_hold_job", "_recover_jobs", "_begin_run", "_add_tiles", "_claim_tile", "_tile_solved",
            "_stitch_run", "_claim_rounding", "_claim_riding", "_tile_ridden", "_claim_drawing",
            "_tile_drawn", "_fail_run", "_auto_publish", "_note_conditions", "_note_assessment",
            "_note_links", "_note_shift_fields", "_take_edit", "_end_edit", "_use_transformation",
            "_stage_rows", "_note_rows", "_hold_map", "_begin_matching", "_add_matches", "_end_matching",
            "_begin_edit", "_save_layer", "_surveys_named", "_write_edited_nodes", "_finish_edit"],
        "geoadjust_publisher": [
            "publish_run", "revert_to", "undo_version", "cancel_run", "prune_drafts", "_review_finding"]
    }';
BEGIN
    FOR role_name IN SELECT jsonb_object_keys(functions) LOOP
        BEGIN
            IF to_regrole(role_name) IS NULL THEN
                EXECUTE format('CREATE ROLE %I NOLOGIN', role_name);
            END IF;
        EXCEPTION
            WHEN duplicate_object OR unique_violation THEN NULL;  -- another database was quicker
            WHEN insufficient_privilege THEN CONTINUE;  -- the owner works alone, then
        END;

        -- What an earlier release granted goes. Grants to other roles are the office's own.
        EXECUTE format($sql$
            REVOKE ALL ON SCHEMA %2$s FROM %1$I CASCADE;
            REVOKE ALL ON ALL TABLES IN SCHEMA %2$s FROM %1$I CASCADE;
            REVOKE ALL ON ALL SEQUENCES IN SCHEMA %2$s FROM %1$I CASCADE;
            REVOKE ALL ON ALL FUNCTIONS IN SCHEMA %2$s FROM %1$I CASCADE $sql$,
            role_name, 'geoadjust, geoadjust_queue, geoadjust_qgis');

        -- Granted to each role itself, because making one a member of another takes more rights.
        EXECUTE format($sql$
            GRANT USAGE ON SCHEMA geoadjust, geoadjust_layers, geoadjust_qgis TO %1$I;
            GRANT SELECT ON ALL TABLES IN SCHEMA geoadjust, geoadjust_layers, geoadjust_qgis TO %1$I;
            GRANT UPDATE ON geoadjust_qgis.shown TO %1$I;
            ALTER DEFAULT PRIVILEGES FOR ROLE %2$s IN SCHEMA geoadjust_layers GRANT SELECT ON TABLES TO %1$I $sql$,
            role_name, (SELECT nspowner::regrole FROM pg_namespace WHERE nspname = 'geoadjust'));
        EXECUTE (
            SELECT format('GRANT EXECUTE ON FUNCTION %s TO %I',
                string_agg(oid::regprocedure::text, ', '), role_name)
            FROM pg_proc WHERE pronamespace = 'geoadjust'::regnamespace
                AND (provolatile <> 'v' AND NOT prosecdef OR functions -> role_name ? proname
                    OR functions -> 'geoadjust_reader' ? proname));

        CASE role_name
        WHEN 'geoadjust_editor' THEN
            GRANT INSERT, UPDATE, DELETE ON control_point, control_coordinate, control_points, links,
                geoadjust_qgis.control_points, geoadjust_qgis.measured_points, geoadjust_qgis.measured_lines,
                geoadjust_qgis.point_conditions, geoadjust_qgis.line_conditions
            TO geoadjust_editor;
            GRANT INSERT (name, starts_on, complete), UPDATE (name, starts_on, complete), DELETE
            ON epoch TO geoadjust_editor;
            GRANT INSERT (name, district, epoch_id), UPDATE (name, district, epoch_id, inferred),
                DELETE
            ON survey TO geoadjust_editor;
            GRANT INSERT (kind, name, node_ids, value, east, north, sigma, epoch_id),
                UPDATE (kind, name, node_ids, value, east, north, sigma, epoch_id), DELETE
            ON measurement TO geoadjust_editor;
            GRANT INSERT (kind, name, node_ids, parcel_id, value, gaps, scalable, accepted),
                UPDATE (kind, name, node_ids, parcel_id, value, gaps, scalable, accepted), DELETE
            ON condition TO geoadjust_editor;
            GRANT UPDATE ON matches, run_findings TO geoadjust_editor;
        WHEN 'geoadjust_worker' THEN
            GRANT INSERT ON position_history, edge, drawing, run_straight, run_face,
                run_legal_parcel, run_finding, tile_seam
            TO geoadjust_worker;
            GRANT USAGE ON SCHEMA geoadjust_queue TO geoadjust_worker;
            GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA geoadjust_queue
            TO geoadjust_worker;
            GRANT USAGE ON ALL SEQUENCES IN SCHEMA geoadjust_queue TO geoadjust_worker;
            GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA geoadjust_queue TO geoadjust_worker;
        WHEN 'geoadjust_publisher' THEN  -- a rule can publish, so rules are the publisher's
            GRANT INSERT, UPDATE, DELETE ON run_rule TO geoadjust_publisher;
            GRANT UPDATE ON run_findings TO geoadjust_publisher;
        ELSE NULL;
        END CASE;
    END LOOP;
END $$;

-- What psql's \d+ and QGIS show of schemas and tables. A function or view has its comment beside it.

COMMENT ON SCHEMA geoadjust IS
'A cadastral map and its history. Names that start with an underscore are internal.';
COMMENT ON SCHEMA geoadjust_layers IS 'A view of each layer of the current map, with its own fields.';
COMMENT ON SCHEMA geoadjust_qgis IS 'What the project of `geoadjust qgis` draws and edits.';
COMMENT ON SCHEMA geoadjust_queue IS 'Internal: the job queue of the geoadjust workers.';
COMMENT ON SCHEMA geoadjust_owners IS 'Internal: how geoadjust reaches attached tables. Grant nothing on it.';

COMMENT ON TABLE epoch IS 'One state of the control points. Frozen once a version rests on it.';
COMMENT ON TABLE control_point IS 'The names of the control points.';
COMMENT ON TABLE control_coordinate IS 'The place of a control point in an epoch.';
COMMENT ON TABLE survey IS 'A survey (VHW) in a district, and its epoch.';
COMMENT ON TABLE run_rule IS 'Which events queue a run or a sync. Nothing happens until a row is added.';
COMMENT ON COLUMN run_rule.event IS
'epoch_completed, older_features_imported, measurements_added, conditions_added or table_changed';
COMMENT ON COLUMN run_rule.publish IS 'Whether the run publishes itself when its checks pass';
COMMENT ON COLUMN run_rule.publish_despite IS
'Kinds of run_findings, such as suspect_control, that do not make the run wait for a person';
COMMENT ON TABLE audit_log IS 'Every change of epochs, control points, surveys, measurements, conditions, matches, reviews and rules, and every override. Append-only.';

DO $$
DECLARE
    relation regclass;
BEGIN
    FOR relation IN
        SELECT oid FROM pg_class WHERE relnamespace = 'geoadjust'::regnamespace AND relkind = 'r'
            AND obj_description(oid, 'pg_class') IS NULL
    LOOP
        EXECUTE format('COMMENT ON TABLE %s IS %L', relation,
            'Internal: its layout may change. Read the views, and write through the functions.');
    END LOOP;
END $$;

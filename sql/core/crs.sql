-- Giving the geometry columns their SRID, once per map. PostgreSQL cannot change a column under
-- a view, so our views and those that users have built on them are dropped and made again.

CREATE OR REPLACE FUNCTION _grants_script(saved regclass)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT string_agg(format('GRANT %s ON %s.%I TO %s %s', privilege_type, relnamespace::regnamespace, relname,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
        CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END), ';')
    FROM pg_class, aclexplode(relacl) WHERE oid = saved
$$;

-- All that it takes to make a view again as it is.
CREATE OR REPLACE FUNCTION _view_script(saved regclass)
RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT concat_ws(';',
        format('CREATE VIEW %s %s AS %s', name,
            'WITH (' || array_to_string(reloptions, ', ') || ')', pg_get_viewdef(saved)),
        format('COMMENT ON VIEW %s IS %L', name, obj_description(saved, 'pg_class')),
        (SELECT string_agg(format(
            'COMMENT ON COLUMN %s.%I IS %L', name, attname, col_description(saved, attnum)), ';')
         FROM pg_attribute WHERE attrelid = saved AND attnum > 0),
        (SELECT string_agg(pg_get_triggerdef(oid), ';') FROM pg_trigger WHERE tgrelid = saved),
        (SELECT string_agg(pg_get_ruledef(oid), ';') FROM pg_rewrite
         WHERE ev_class = saved AND rulename <> '_RETURN'),
        format('ALTER VIEW %s OWNER TO %s', name, relowner::regrole),
        _grants_script(saved))
    FROM pg_class, format('%s.%I', relnamespace::regnamespace, relname) name WHERE oid = saved
$$;

CREATE OR REPLACE FUNCTION _set_srid(new_srid integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    tables CONSTANT regclass[] := ARRAY(
        SELECT DISTINCT c.oid FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
        WHERE relnamespace = 'geoadjust'::regnamespace AND relkind = 'r'
            AND atttypid = 'geometry'::regtype);
    views text;
    script text;
    typed record;
BEGIN
    -- A view with more than _view_script keeps is left out, and then the DROP fails.
    WITH RECURSIVE resting(oid, depth) AS (
        SELECT unnest(tables)::oid, 0
        UNION
        SELECT c.oid, depth + 1 FROM resting
        JOIN pg_depend d ON d.refobjid = resting.oid AND d.classid = 'pg_rewrite'::regclass
        JOIN pg_rewrite r ON r.oid = d.objid AND r.rulename = '_RETURN'
        JOIN pg_class c ON c.oid = r.ev_class AND c.relkind = 'v' AND c.oid <> resting.oid
        WHERE NOT EXISTS (
            SELECT FROM pg_attribute WHERE attrelid = c.oid AND (attacl IS NOT NULL OR atthasdef))
    )
    SELECT string_agg(oid::regclass::text, ', '), string_agg(_view_script(oid), ';' ORDER BY depth)
    INTO views, script
    FROM (SELECT oid, max(depth) AS depth FROM resting WHERE depth > 0 GROUP BY oid) deepest;

    EXECUTE 'DROP VIEW ' || views;
    FOR typed IN
        SELECT attrelid::regclass AS relation, attname, postgis_typmod_type(atttypmod) AS type
        FROM pg_attribute WHERE attrelid = ANY (tables) AND atttypid = 'geometry'::regtype
    LOOP
        EXECUTE format(
            'ALTER TABLE %1$s ALTER %2$I TYPE geometry(%3$s, %4$s) USING ST_SetSRID(%2$I, %4$s)',
            typed.relation, typed.attname, typed.type, new_srid);
    END LOOP;
    EXECUTE script;
    UPDATE map SET srid = new_srid;
END $$;

-- A name that is too long for its index is refused in words. geoadjust_db/names.py has the limit.

-- `what` starts the message.
CREATE OR REPLACE FUNCTION _require_short(what text, name text)
RETURNS void LANGUAGE plpgsql IMMUTABLE SET search_path FROM CURRENT AS $$
BEGIN
    IF octet_length(name) > _longest_name()::integer THEN
        RAISE '% has % bytes, and a name may have %. It starts with %.',
            what, octet_length(name), _longest_name(), quote_literal(left(name, 30));
    END IF;
END $$;

-- TG_ARGV holds the column, and what to call it.
CREATE OR REPLACE FUNCTION _check_name()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require_short(TG_ARGV[1], to_jsonb(NEW) ->> TG_ARGV[0]);
    RETURN NEW;
END $$;

DO $$
DECLARE
    named record;
BEGIN
    FOR named IN VALUES ('epoch', 'name'), ('control_point', 'name'), ('survey', 'name'),
        ('survey', 'district'), ('layer', 'name'), ('link_table', 'name')
    LOOP
        EXECUTE format($sql$
            CREATE OR REPLACE TRIGGER short_%2$s BEFORE INSERT OR UPDATE OF %2$I ON %1$I FOR EACH ROW
            WHEN (octet_length(NEW.%2$I) > _longest_name()::integer)
            EXECUTE FUNCTION _check_name(%2$L, %3$L) $sql$, named.column1, named.column2,
            format('The %s of the %s', named.column2, replace(named.column1, '_', ' ')));
    END LOOP;
END $$;

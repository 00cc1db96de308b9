-- A survey that nobody has assigned gets its epoch from its name, the VHW: from its year against
-- the epochs' dates and, in the year of a change, from its prefix.

-- At each change of the control points the older plans were renamed, from 125/1965 to 90125/1965 to
-- 91125/1965. So the prefix counts changes back from the epoch that was current when the map was
-- delivered, which need not be the newest here. The district's own plans show which that was.
CREATE OR REPLACE FUNCTION _vhw_epochs(districts text[])
RETURNS TABLE (id integer, epoch_id integer, doubt text)
LANGUAGE sql STABLE SET search_path FROM CURRENT SET jit = off AS $$
    WITH dated AS (
        SELECT coalesce(array_agg(id ORDER BY starts_on, id), '{}') AS ids,
            coalesce(array_agg(extract(year FROM starts_on)::integer ORDER BY starts_on), '{}') AS years
        FROM epoch WHERE starts_on IS NOT NULL
    ), plan AS MATERIALIZED (
        -- Epochs are counted from 1. Outside the year of a change, earliest equals latest.
        SELECT s.id, district, coalesce(part[1]::integer + 1, 0) AS renamings,
            part[2] IS NOT NULL AS lettered,
            width_bucket(part[3]::integer - 1, years) AS earliest,
            width_bucket(part[3]::integer, years) AS latest
        FROM survey s, dated,
            regexp_match(s.name, '^(?:9(\d)\d{3}|([AaPp]) ?\d{1,5}|\d{1,5}) ?/ ?([12]\d{3})$') part
        WHERE district = ANY (districts) AND part IS NOT NULL
    ), votes AS (
        SELECT district, latest + renamings AS rank, count(*) AS plans
        FROM (
            SELECT *, max(latest) FILTER (WHERE renamings = 0) OVER (PARTITION BY district) AS newest
            FROM plan WHERE earliest = latest AND latest > 0 AND NOT lettered) plain
        WHERE renamings > 0 OR latest = newest GROUP BY 1, 2
    ), delivered AS (
        SELECT DISTINCT ON (district) district, rank FROM votes, dated
        ORDER BY district, plans DESC, abs(rank - cardinality(ids)), rank
    )
    SELECT plan.id, ids[chosen], CASE
        WHEN chosen = 0 THEN NULL
        WHEN lettered THEN CASE WHEN earliest < latest
            THEN 'it is from the year of a change, and has no prefix to decide by' END
        WHEN chosen + renamings > cardinality(ids)
            THEN 'its prefix counts more changes since its year than there are later epochs'
        WHEN chosen < by_prefix OR chosen > by_prefix AND renamings > 0
            THEN 'its prefix, or its lack of one, contradicts its year'
        WHEN chosen < latest AND renamings = 0
            THEN 'it is from the year of a change that the map''s prefixes do not show yet' END
    FROM plan LEFT JOIN delivered USING (district) CROSS JOIN dated,
        coalesce(rank - renamings, cardinality(ids) - renamings) by_prefix,
        -- The oldest epoch reaches back further only for a plan whose prefix says so.
        greatest(least(by_prefix, latest), earliest, (renamings > 0 AND by_prefix = 1)::integer) chosen
$$;

CREATE OR REPLACE FUNCTION _infer_epochs(districts text[])
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off
SET enable_nestloop = off AS $$
DECLARE
    first_link_id integer;
    links_unused boolean;
    ids integer[];
    epoch_ids integer[];
BEGIN
    -- Of an import and a new epoch side by side, the later one then sees the other's rows.
    PERFORM pg_advisory_xact_lock(hashtext('geoadjust survey epochs'));
    -- With no dates at all, surveys are where the first link table found the map.
    SELECT min(old_epoch_id), count(_frozen_by(new_epoch_id)) = 0 INTO first_link_id, links_unused
    FROM link_table WHERE NOT EXISTS (SELECT FROM epoch WHERE starts_on IS NOT NULL);
    SELECT array_agg(id), array_agg(wanted) INTO ids, epoch_ids
    FROM survey s LEFT JOIN _vhw_epochs(districts) v USING (id), coalesce(
        v.epoch_id, CASE WHEN s.epoch_id = first_link_id OR links_unused THEN first_link_id END) wanted
    WHERE district = ANY (districts) AND NOT adjusted AND (inferred OR s.epoch_id IS NULL)
        AND s.epoch_id IS DISTINCT FROM wanted;
    IF ids IS NOT NULL THEN
        UPDATE survey s SET epoch_id = found.epoch_id, inferred = found.epoch_id IS NOT NULL
        FROM unnest(ids, epoch_ids) found(id, epoch_id)
        WHERE s.id = found.id AND NOT adjusted AND (inferred OR s.epoch_id IS NULL);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _surveys_written()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    districts text[] := ARRAY(
        SELECT DISTINCT district FROM new_rows WHERE NOT adjusted AND (inferred OR epoch_id IS NULL));
BEGIN
    IF districts <> '{}' THEN
        PERFORM _infer_epochs(districts);
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER infer_inserted AFTER INSERT ON survey
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _surveys_written();
CREATE OR REPLACE TRIGGER infer_updated AFTER UPDATE ON survey REFERENCING NEW TABLE AS new_rows
FOR EACH STATEMENT WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION _surveys_written();

-- An UPDATE by hand is an assignment. One by a run, a revert or the inference is not.
CREATE OR REPLACE FUNCTION _epoch_assigned()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    NEW.inferred := NEW.inferred AND (SELECT open_version_id FROM map) IS NOT NULL;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER epoch_assigned BEFORE UPDATE OF epoch_id ON survey FOR EACH ROW
WHEN (OLD.inferred AND NOT OLD.adjusted AND NOT NEW.adjusted AND pg_trigger_depth() = 0)
EXECUTE FUNCTION _epoch_assigned();

CREATE OR REPLACE FUNCTION _epochs_dated()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_LEVEL = 'ROW' THEN  -- an epoch on its way out
        UPDATE survey SET epoch_id = NULL, inferred = false
        WHERE epoch_id = OLD.id AND inferred AND NOT adjusted;
        RETURN OLD;
    ELSIF (TG_OP, TG_TABLE_NAME) = ('INSERT', 'epoch') THEN
        IF NOT EXISTS (SELECT FROM new_rows WHERE starts_on IS NOT NULL) THEN
            RETURN NULL;
        END IF;
    END IF;
    PERFORM pg_advisory_xact_lock(hashtext('geoadjust survey epochs'));
    PERFORM _infer_epochs(ARRAY(
        SELECT DISTINCT district FROM survey WHERE NOT adjusted AND (inferred OR epoch_id IS NULL)));
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER dates_inserted AFTER INSERT ON epoch
REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION _epochs_dated();
CREATE OR REPLACE TRIGGER dates_changed AFTER UPDATE OF starts_on OR DELETE ON epoch
FOR EACH STATEMENT EXECUTE FUNCTION _epochs_dated();
CREATE OR REPLACE TRIGGER release_surveys BEFORE DELETE ON epoch
FOR EACH ROW EXECUTE FUNCTION _epochs_dated();
CREATE OR REPLACE TRIGGER links_inserted AFTER INSERT ON link_table
FOR EACH STATEMENT EXECUTE FUNCTION _epochs_dated();

CREATE OR REPLACE FUNCTION _survey_doubts(districts text[])
RETURNS TABLE (id integer, survey text, district text, epoch text, doubt text)
LANGUAGE sql STABLE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    SELECT s.id, s.name, s.district, e.name, format('Survey %s%s is taken to be in epoch %s, but %s',
        s.name, ' of district ' || nullif(s.district, ''), e.name, v.doubt)
    FROM _vhw_epochs(districts) v JOIN survey s USING (id) JOIN epoch e ON e.id = s.epoch_id
    WHERE v.doubt IS NOT NULL AND s.inferred AND NOT s.adjusted
$$;

CREATE OR REPLACE VIEW survey_doubts AS
SELECT * FROM _survey_doubts(ARRAY(SELECT DISTINCT district FROM survey WHERE inferred));

COMMENT ON VIEW survey_doubts IS
'Surveys whose epoch comes from their year, although their prefix does not bear it out.';
COMMENT ON COLUMN survey.inferred IS
'Nobody assigned the epoch: it follows from the name, until a run moves the survey.';

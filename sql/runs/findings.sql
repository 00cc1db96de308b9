-- The findings of a draft, and what people have said of them. A review lifts no limit.

CREATE OR REPLACE VIEW run_findings AS
SELECT f.id, run_id, node_id, geom, kind, detail, size, coalesce(reviewed, false) AS reviewed, remark,
    reviewed_by, reviewed_at
FROM run_finding f LEFT JOIN finding_review r ON r.id = f.id;

COMMENT ON VIEW run_findings IS
'Places in a draft that a person should look at. Set reviewed and remark once you have.';

CREATE OR REPLACE FUNCTION _review_finding(finding_id bigint, is_reviewed boolean, new_remark text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _run_with_draft(run_id) FROM run_finding WHERE id = finding_id FOR KEY SHARE;
    PERFORM _require(FOUND, 'There is no finding %s.', finding_id::text);
    new_remark := nullif(btrim(new_remark, E' \t\r\n'), '');
    IF is_reviewed IS NOT true AND new_remark IS NULL THEN
        DELETE FROM finding_review WHERE id = finding_id;
        RETURN;
    END IF;
    INSERT INTO finding_review AS earlier (id, reviewed, remark) VALUES (finding_id, is_reviewed IS true, new_remark)
    ON CONFLICT (id) DO UPDATE SET (reviewed, remark, reviewed_by, reviewed_at) =
        (excluded.reviewed, excluded.remark, excluded.reviewed_by, excluded.reviewed_at)
    WHERE (earlier.reviewed, earlier.remark) IS DISTINCT FROM (excluded.reviewed, excluded.remark);
END $$;

CREATE OR REPLACE FUNCTION _edit_findings()
RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    editable CONSTANT text[] := '{reviewed, remark}';
BEGIN
    IF TG_OP <> 'UPDATE' OR to_jsonb(NEW) - editable <> to_jsonb(OLD) - editable THEN
        RAISE 'Only reviewed and remark of a finding can be changed.'
            USING HINT = 'Findings are made by runs. Correct the cause, and run again.';
    END IF;
    PERFORM _review_finding(OLD.id, NEW.reviewed, NEW.remark);
    SELECT * INTO NEW FROM run_findings WHERE id = OLD.id;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON run_findings
FOR EACH ROW EXECUTE FUNCTION _edit_findings();

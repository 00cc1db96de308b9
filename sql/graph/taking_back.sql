-- Revert and undo. Both make a new version without what some earlier ones did.

-- The versions that made up the map at a version, leaving out those that were taken back.
CREATE OR REPLACE FUNCTION _versions_in_force_at(last_id integer)
RETURNS int4multirange LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    turn version;
    since int4multirange;
BEGIN
    SELECT * INTO turn FROM version WHERE kind IN ('revert', 'undo') AND id <= last_id ORDER BY id DESC LIMIT 1;
    since := multirange(int4range(coalesce(turn.id, 0), last_id, '(]'));
    -- Release 0.1.0 did not note them with its reverts.
    RETURN CASE WHEN FOUND THEN since + coalesce(turn.in_force, _versions_in_force_at(turn.reverted_to))
        ELSE since END;
END $$;

CREATE OR REPLACE FUNCTION _versions_in_force() RETURNS int4multirange LANGUAGE sql STABLE
RETURN _versions_in_force_at(current_version());

-- Those that are in force at just one of the two.
CREATE OR REPLACE FUNCTION _versions_turned(one_id integer, other_id integer)
RETURNS int4multirange LANGUAGE sql STABLE
RETURN (
    SELECT one + other - one * other
    FROM _versions_in_force_at(one_id) one, _versions_in_force_at(other_id) other);

CREATE OR REPLACE FUNCTION _version_in_words(made version) RETURNS text LANGUAGE sql STABLE
RETURN format('version %s (%s by %s%s)',
    made.id, concat_ws(' ', made.kind, made.run_id), made.made_by, ': ' || made.reason);

-- What a sync did that only the table's users can take back, or NULL.
CREATE OR REPLACE FUNCTION _lasting_changes(made version) RETURNS text LANGUAGE sql STABLE
RETURN (
    SELECT string_agg(changes ->> 'lasting', '; ') FROM jsonb_array_elements(made.summary -> 'tables') changes
    WHERE made.kind = 'sync' AND EXISTS (SELECT FROM attachment WHERE to_jsonb(id) = changes -> 'attachment_id'));

-- The rows of a retired_ table that were in the map before these versions touched them.
CREATE OR REPLACE FUNCTION _rows_before(relation text, taken int4multirange) RETURNS text LANGUAGE sql STABLE
RETURN format($sql$ (
    SELECT * FROM (
        SELECT DISTINCT ON (id) * FROM %1$I
        WHERE until_version_id >= %3$s AND until_version_id <@ %2$L::int4multirange
        ORDER BY id, until_version_id) first
    WHERE NOT EXISTS (SELECT FROM %1$I own WHERE own.id = first.id
        AND own.version_id < first.until_version_id AND own.version_id <@ %2$L::int4multirange)) $sql$,
    'retired_' || relation, taken, lower(taken));

-- Put each node as it was before the first of these versions changed it, unless one that stays has
-- removed it. Returns how many change.
CREATE OR REPLACE FUNCTION _note_former_nodes(opened integer, taken int4multirange, staying int4multirange)
RETURNS bigint LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    nodes bigint;
BEGIN
    INSERT INTO position_history (
        node_id, change_id, survey_id, geom, old_geom, number, position_error, measured)
    SELECT touched.node_id, _change_of(opened), was.survey_id, was.geom, n.geom, was.number,
        was.position_error, was.measured
    FROM (
        SELECT node_id, min(version_id) AS first_id
        FROM unnest(taken) stretch, _changes(lower(stretch) - 1, upper(stretch) - 1) GROUP BY node_id) touched
    LEFT JOIN LATERAL (
        SELECT * FROM _history() h WHERE h.node_id = touched.node_id AND h.version_id < first_id
        ORDER BY h.version_id DESC LIMIT 1) was ON true
    LEFT JOIN node n ON n.id = touched.node_id
    WHERE (ST_AsBinary(was.geom), was.survey_id, was.number, was.position_error, was.measured)
            IS DISTINCT FROM (ST_AsBinary(n.geom), n.survey_id, n.number, n.position_error, n.measured)
        AND (n.id IS NOT NULL OR (
            SELECT true FROM _history() h WHERE h.node_id = touched.node_id AND h.geom IS NULL
                AND h.version_id > first_id AND h.version_id <@ staying LIMIT 1) IS NULL)
    ORDER BY touched.node_id;
    GET DIAGNOSTICS nodes = ROW_COUNT;
    RETURN nodes;
END $$;

CREATE OR REPLACE FUNCTION _add_and_remove_nodes(opened integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan AS $$
BEGIN
    DELETE FROM node n USING position_history h
    WHERE h.change_id = _change_of(opened) AND h.node_id = n.id AND h.geom IS NULL;
    INSERT INTO node (id, version_id, change_id, survey_id, geom, number, position_error, measured)
    SELECT node_id, opened, change_id, survey_id, geom, number, position_error, measured
    FROM position_history WHERE change_id = _change_of(opened) AND geom IS NOT NULL
    ON CONFLICT (id) DO NOTHING;
END $$;

-- The first of these versions to change a survey knows how it was. Returns how many change.
CREATE OR REPLACE FUNCTION _restore_surveys(opened integer, taken int4multirange)
RETURNS bigint LANGUAGE sql SET search_path FROM CURRENT AS $$
    WITH was AS (
        SELECT DISTINCT ON (survey_id) * FROM survey_history h
        WHERE h.version_id >= lower(taken) AND h.version_id <@ taken ORDER BY survey_id, h.version_id
    ), noted AS (
        INSERT INTO survey_history (survey_id, version_id, old_epoch_id, new_epoch_id, was_adjusted)
        SELECT s.id, opened, s.epoch_id, was.old_epoch_id, s.adjusted
        FROM was JOIN survey s ON s.id = was.survey_id
        WHERE (s.epoch_id, s.adjusted) IS DISTINCT FROM (was.old_epoch_id, was.was_adjusted)
        RETURNING survey_id
    ), restored AS (
        UPDATE survey s SET epoch_id = was.old_epoch_id, adjusted = was.was_adjusted
        FROM was JOIN noted USING (survey_id) WHERE s.id = was.survey_id RETURNING 1
    )
    SELECT count(*) FROM restored
$$;

-- The check behind _rests_on: what was put back must not run into what later versions have drawn.
CREATE OR REPLACE FUNCTION _refuse_crossings(kept int4multirange, changed geometry)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    clash record;
BEGIN
    SELECT v AS made, ST_ClosestPoint(a.geom, b.geom) AS place INTO clash FROM version v,
        LATERAL (SELECT * FROM current_edges
            WHERE geom && v.extent AND geom && ST_Expand(changed, 2000) OFFSET 0) a,
        LATERAL (SELECT * FROM current_edges WHERE geom && a.geom AND id <> a.id OFFSET 0) b
    WHERE v.id <@ kept AND _meet_between_nodes(
        a.start_node_id, a.end_node_id, a.geom, b.start_node_id, b.end_node_id, b.geom)
    LIMIT 1;
    IF FOUND THEN
        RAISE 'That cannot be taken back without %: boundaries would cross at %.',
            _version_in_words(clash.made), _place(clash.place);
    END IF;
END $$;

-- Each row of an attached table needs its feature, and takes the shape that it had with it.
CREATE OR REPLACE FUNCTION _restore_row_shapes(opened integer, staying int4multirange)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    attached attachment;
BEGIN
    SELECT a.* INTO attached FROM attachment a JOIN layer l ON lower(l.name) = lower(a.layer)
    WHERE synced_at IS NOT NULL AND EXISTS (
        SELECT FROM (
            SELECT id, layer_id FROM feature WHERE version_id = opened
            UNION ALL SELECT id, layer_id FROM retired_feature WHERE until_version_id = opened) f
        WHERE layer_id = l.id AND EXISTS (SELECT FROM feature WHERE id = f.id)
            <> EXISTS (SELECT FROM attached_row WHERE feature_id = f.id));
    IF FOUND THEN
        RAISE 'That would insert or delete rows of table %, which we never do.', _table_name(attached)
            USING HINT = 'Change the rows yourself, or detach the table first.';
    END IF;
    UPDATE attached_row r SET shape_version_id = was.version_id, plain_size = NULL
    FROM feature f, LATERAL (
        SELECT max(version_id) AS version_id FROM row_shape WHERE feature_id = f.id AND version_id <@ staying) was
    WHERE f.version_id = opened AND r.feature_id = f.id AND shape_version_id <> was.version_id;
END $$;

-- Make the open version the map without what the `taken` versions did. `staying` are in force then.
CREATE OR REPLACE FUNCTION _take_back(
    opened integer, taken int4multirange, staying int4multirange, kind text, reason text, target integer
) RETURNS jsonb LANGUAGE plpgsql SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
#variable_conflict use_variable
DECLARE
    changed CONSTANT geometry := (SELECT _envelope(ST_Extent(extent)) FROM version WHERE id <@ taken);
    later CONSTANT int4multirange := multirange(int4range(coalesce(lower(taken), opened), opened));
    lost CONSTANT int4multirange := _versions_in_force() - staying;
    kept CONSTANT int4multirange := staying * multirange(int4range(coalesce(target, lower(taken)), opened, '()'));
    summary jsonb;
BEGIN
    PERFORM _retire(relation, 'version_id <@ $1', taken, opened)
    FROM unnest('{edge, face, feature}'::text[]) relation;
    -- A revert in between may have written their rows anew.
    PERFORM _retire(relation,
        format('id IN (SELECT id FROM %I WHERE version_id <@ $1)', 'retired_' || relation), taken, opened)
    FROM unnest('{edge, face, feature}'::text[]) relation WHERE later <> taken;

    summary := jsonb_build_object('nodes', _note_former_nodes(opened, taken, staying));
    PERFORM _move_nodes(opened, _change_of(opened));
    PERFORM _redraw_shapes(opened, changed);
    PERFORM _add_and_remove_nodes(opened);
    IF NOT isempty(taken) THEN
        PERFORM _insert_shapes(opened,
            _rows_before('edge', taken), _rows_before('face', taken), _rows_before('feature', taken));
    END IF;
    PERFORM _refuse_crossings(kept, changed), _restore_row_shapes(opened, staying);

    UPDATE layer l SET role = was.role, fields = was.fields FROM _layers_at(lower(taken) - 1) was
    WHERE was.id = l.id AND EXISTS (SELECT FROM layer_history WHERE layer_id = l.id AND version_id <@ taken)
        AND NOT EXISTS (SELECT FROM feature WHERE layer_id = l.id AND version_id <@ later);
    PERFORM _record_layers(opened);

    summary := summary || jsonb_build_object(
        'surveys', _restore_surveys(opened, taken),
        'taken_back', ARRAY(
            SELECT jsonb_build_object('version_id', id, 'description', _version_in_words(v))
            FROM version v WHERE id <@ lost ORDER BY id),
        'not_taken_back', ARRAY(
            SELECT jsonb_build_object('version_id', id,
                'description', _version_in_words(v) || ': ' || _lasting_changes(v))
            FROM version v WHERE id <@ kept AND kind = 'revert' ORDER BY id));
    PERFORM _close_version(kind, reason, '{}', summary, changed, reverted_to => target, in_force => staying);
    PERFORM _write_back(opened);
    RETURN summary;
END $$;

-- A sync that did more than move vertices stays, because we never change more in a user's table.
CREATE OR REPLACE FUNCTION _revert(opened integer, target integer, reason text)
RETURNS jsonb LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    now CONSTANT int4multirange := _versions_in_force();
    wanted CONSTANT int4multirange := _versions_in_force_at(target);
    kept CONSTANT int4multirange := (
        SELECT coalesce(range_agg(int4range(id, id + 1)), '{}') FROM version v
        WHERE id <@ (now - wanted) AND _lasting_changes(v) IS NOT NULL);
    taken CONSTANT int4multirange := CASE WHEN isempty(kept)
        THEN multirange(int4range(target, opened, '()')) ELSE now - wanted - kept END;
    obstacles text;
BEGIN
    SELECT string_agg(format('%s: %s', _version_in_words(sync), _lasting_changes(sync)), '. And ' ORDER BY id)
    INTO obstacles FROM version sync
    WHERE id <@ kept AND (NOT wanted <@ now OR EXISTS (
        SELECT FROM version v WHERE v.id <@ taken AND v.id < sync.id AND _rests_on(sync, v)));
    IF obstacles IS NOT NULL THEN
        RAISE 'A revert to version % cannot take back %.', target, obstacles USING HINT =
            'We never insert or delete your rows, nor change their attributes, and these rest on what '
            'the revert would take back. Nothing was changed. '
            'Revert to a later version, or detach the table first.';
    END IF;
    RETURN _take_back(opened, taken, wanted + kept, 'revert', reason, target);
END $$;

CREATE OR REPLACE FUNCTION _undo(opened integer, undone_id integer, reason text)
RETURNS jsonb LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    undone CONSTANT version := (SELECT v FROM version v WHERE id = undone_id);
    now CONSTANT int4multirange := _versions_in_force();
    taken CONSTANT int4multirange := multirange(int4range(undone_id, undone_id + 1));
    -- Older versions that were taken back or restored since. What the version took out would then
    -- come back into another map than it left.
    ground CONSTANT int4multirange :=
        _versions_turned(undone_id, opened - 1) * multirange(int4range(NULL, undone_id));
    resting text;
BEGIN
    IF undone_id = 0 THEN
        RAISE 'Version 0 is the empty map, so there is nothing to undo.';
    ELSIF undone.kind IN ('revert', 'undo') THEN
        RAISE 'Version % only takes others back. To have those again, revert to version %.',
            undone_id, undone_id - 1;
    ELSIF NOT undone_id <@ now THEN
        RAISE 'Version % is taken back already.', undone_id;
    ELSIF _lasting_changes(undone) IS NOT NULL THEN
        RAISE 'An undo cannot take back %: %.', _version_in_words(undone), _lasting_changes(undone) USING HINT =
            'We never insert or delete your rows, nor change their attributes. Change them yourself, and sync.';
    END IF;
    SELECT string_agg(_version_in_words(v), ', ' ORDER BY id) INTO resting FROM version v
    WHERE id > undone_id AND CASE
        WHEN id <@ now OR kind IN ('revert', 'undo') AND ground && _versions_turned(id - 1, id)
        THEN _rests_on(v, undone) END;
    IF resting IS NOT NULL THEN
        RAISE 'Version % cannot be undone alone. Later versions rest on it: %.', undone_id, resting
            USING HINT = format('Undo those first, or revert to version %s.', undone_id - 1);
    END IF;
    RETURN _take_back(opened, taken, now - taken, 'undo', reason, NULL);
END $$;

-- A dry run does it all, tells of it in notices, and rolls it back.
CREATE OR REPLACE FUNCTION _go_back(kind text, version_id bigint, reason text, dry_run boolean)
RETURNS integer LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    opened CONSTANT integer := _open_version();
    summary CONSTANT jsonb := CASE kind WHEN 'undo' THEN _undo(opened, _known_version(version_id), reason)
        ELSE _revert(opened, _known_version(version_id), reason) END;
    said text;
BEGIN
    FOR said IN
        SELECT 'It takes back ' || (one ->> 'description') FROM jsonb_array_elements(summary -> 'taken_back') one
        UNION ALL SELECT 'It cannot take back ' || (one ->> 'description')
        FROM jsonb_array_elements(summary -> 'not_taken_back') one
    LOOP
        RAISE NOTICE '%.', said;
    END LOOP;
    IF dry_run THEN
        RAISE SQLSTATE 'GA001';
    END IF;
    RETURN opened;
END $$;

CREATE OR REPLACE FUNCTION revert_to(version_id bigint, reason text DEFAULT NULL, dry_run boolean DEFAULT false)
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    RETURN _go_back('revert', version_id, reason, dry_run);
EXCEPTION WHEN SQLSTATE 'GA001' THEN
    RETURN NULL;
END $$;

COMMENT ON FUNCTION revert_to IS 'Make a new version that equals an earlier one, and return it.';

CREATE OR REPLACE FUNCTION undo_version(version_id bigint, reason text DEFAULT NULL, dry_run boolean DEFAULT false)
RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    RETURN _go_back('undo', version_id, reason, dry_run);
EXCEPTION WHEN SQLSTATE 'GA001' THEN
    RETURN NULL;
END $$;

COMMENT ON FUNCTION undo_version IS
'Make a new version without what one earlier version did, unless a later one rests on that. Returns it.';

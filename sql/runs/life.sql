-- The life of a run, from queued to solved or failed, in the order of its jobs. Workers call these
-- functions, and geoadjust_db/worker/run_life.py has the overview. requests.sql comes before this,
-- and publishing.sql after it.

---- Plan

-- Take a snapshot of the run's inputs. False if the run is not waiting to be planned.
CREATE OR REPLACE FUNCTION _begin_run(planned_id integer)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    planned run := _locked_run(planned_id);
    follows boolean := planned.settings ->> 'graphic_nodes' = 'follow';
    unplaced text[];
BEGIN
    IF planned.state <> 'queued' THEN
        RETURN false;
    END IF;
    -- The version is read first: whatever changes after this makes the draft stale, not wrong.
    UPDATE run
    SET state = 'running', started_at = clock_timestamp(), base_version_id = current_version(),
        base_observation_change_id = (SELECT coalesce(max(id), 0) FROM observation_change)
    WHERE id = planned_id;

    WITH moving AS (
        SELECT * FROM _surveys_to_move(planned)
    ), noted AS (
        INSERT INTO run_survey (run_id, survey_id, epoch_id)
        SELECT planned_id, id, epoch_id FROM moving WHERE epoch_id IS NOT NULL
    )
    SELECT array_agg(name ORDER BY name) INTO unplaced FROM moving WHERE epoch_id IS NULL;
    IF unplaced IS NOT NULL THEN
        RAISE 'Surveys without an epoch: % (% in all).',
            array_to_string(unplaced[:5], ', '), cardinality(unplaced)
            USING HINT = 'Give each its epoch with `geoadjust surveys FILE`.';
    END IF;
    IF planned.area IS NOT NULL
        AND NOT EXISTS (SELECT FROM _nodes_in(planned.area))
    THEN
        RAISE 'The area holds no node of the map.' USING HINT = 'Check its axes and its CRS.';
    ELSIF follows THEN
        PERFORM _require_graphic_epochs(planned);
    END IF;
    PERFORM _refuse_second_shift(planned_id);
    INSERT INTO run_graphic SELECT * FROM _graphic_sources(planned);

    INSERT INTO run_epoch (run_id, epoch_id, revision)
    SELECT planned_id, id, revision FROM epoch
    WHERE id IN (
        SELECT unnest(ARRAY[epoch_id, planned.target_epoch_id]) FROM run_survey
        WHERE run_id = planned_id
        UNION SELECT unnest(ARRAY[epoch_id, planned.target_epoch_id]) FROM run_graphic
        WHERE run_id = planned_id AND follows);
    PERFORM _snapshot_observations(planned);
    RETURN true;
END $$;

-- A run that is to change epochs and finds nothing to do may have been asked for by mistake.
CREATE OR REPLACE FUNCTION _require_surveys(planned run)
RETURNS void LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
BEGIN
    IF planned.target_epoch_id IS NOT NULL AND planned.settings ->> 'graphic_nodes' = 'stay' AND NOT (
        CASE WHEN planned.area IS NULL THEN EXISTS (SELECT FROM node WHERE survey_id IS NOT NULL)
        ELSE EXISTS (SELECT FROM _nodes_in(planned.area) WHERE survey_id IS NOT NULL) END)
    THEN
        RAISE 'No node % belongs to a survey, so nothing can follow the control points.',
            CASE WHEN planned.area IS NULL THEN 'of the map' ELSE 'in the area' END
            USING HINT = 'Use the setting graphic_nodes=follow, or give nodes their survey in the '
                'field "survey" of a point layer.';
    END IF;
END $$;

-- cells and cores hold west, south, east and north of each tile in turn.
CREATE OR REPLACE FUNCTION _add_tiles(planned_id integer, cells float8[], cores float8[])
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM _require_running((_locked_run(planned_id)).id);
    INSERT INTO tile (run_id, west, south, east, north, core)
    SELECT planned_id, cells[i], cells[i + 1], cells[i + 2], cells[i + 3],
        ST_MakeEnvelope(cores[i], cores[i + 1], cores[i + 2], cores[i + 3], _srid())
    FROM generate_series(1, cardinality(cells), 4) i;
    IF FOUND THEN
        PERFORM _snapshot_control(_locked_run(planned_id),
            (SELECT _envelope(ST_Extent(core)) FROM tile WHERE run_id = planned_id));
        PERFORM _defer(
            planned_id, 'solve', ARRAY(SELECT id FROM tile WHERE run_id = planned_id ORDER BY id));
    ELSE
        PERFORM _require_surveys(_locked_run(planned_id));
        PERFORM _finish_run(planned_id);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _require_running(running_id integer)
RETURNS void LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT _require((SELECT state FROM run WHERE id = running_id) = 'running',
        'Run %s is not running.', running_id::text)
$$;

-- Planning fits the shift fields, in the transaction that adds the tiles. `figures` go to the summary.
CREATE OR REPLACE FUNCTION _note_shift_fields(
    planned_id integer, epoch_ids integer[], contents bytea[], figures jsonb
) RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT _require_running(planned_id);
    INSERT INTO run_shift_field SELECT planned_id, * FROM unnest(epoch_ids, contents);
    UPDATE run SET summary = coalesce(summary, '{}') || figures WHERE id = planned_id;
$$;

---- Solve

-- Through the spatial index, which reads this tile's rows and not the whole run's.
CREATE OR REPLACE FUNCTION _forget_nodes(drafted tile)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    DELETE FROM position_history WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM (
            SELECT ctid, tile_id FROM position_history
            WHERE geom && ST_Expand(drafted.reach, 1 + (drafted.summary -> 'largest_shift')::float8)
            OFFSET 0) near
        WHERE tile_id = drafted.id))
$$;

-- Take the right to write a tile's draft, and clear what a narrower halo left.
CREATE OR REPLACE FUNCTION _claim_tile(claimed_id integer, claimed_widenings integer)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    claimed tile;
BEGIN
    SELECT t.* INTO claimed FROM tile t JOIN run r ON r.id = t.run_id
    WHERE t.id = claimed_id AND t.state = 'pending' AND t.widenings = claimed_widenings
        AND r.state = 'running'
    FOR NO KEY UPDATE OF t;
    IF claimed.reach IS NOT NULL THEN
        PERFORM _forget_nodes(claimed);
        DELETE FROM tile_seam WHERE tile_id = claimed_id;
        DELETE FROM run_finding WHERE (run_id, tile_id) = (claimed.run_id, claimed_id);
    END IF;
    RETURN claimed.id IS NOT NULL;
END $$;

CREATE OR REPLACE FUNCTION _tile_solved(
    solved_id integer, box float8[], tile_summary jsonb, tile_straights bigint[]
) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    -- With the run locked, exactly one tile finds itself the last.
    solving run := _locked_run((SELECT run_id FROM tile WHERE id = solved_id));
BEGIN
    UPDATE tile SET state = 'solved', summary = tile_summary - 'widenings',
        widenings = (tile_summary -> 'widenings')::integer, straights = tile_straights,
        reach = ST_MakeEnvelope(box[1], box[2], box[3], box[4], _srid())
    WHERE id = solved_id AND state = 'pending';
    IF NOT EXISTS (SELECT FROM tile WHERE run_id = solving.id AND state = 'pending') THEN
        PERFORM _defer(solving.id, 'stitch');
    END IF;
END $$;

---- Stitch

-- Compare what each tile found beyond its border with what the owner found. Tiles that disagree
-- are solved again with twice the halo. Each node's final position is its owner's.
CREATE OR REPLACE FUNCTION _stitch_run(stitched_id integer)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    stitched run := _locked_run(stitched_id);
    widest_halo CONSTANT integer := 4000;
    largest float8;
    worst geometry;
    disagreeing integer[];
BEGIN
    IF stitched.state <> 'running'
        OR EXISTS (SELECT FROM tile WHERE run_id = stitched_id AND state <> 'solved')
    THEN
        RETURN;
    END IF;

    -- Tiles that read different inputs would never agree.
    IF _why_stale(stitched) IS NOT NULL THEN
        RAISE 'While the run was being solved, %.', _why_stale(stitched)
            USING HINT = 'Request it again, or call geoadjust.retry_run.';
    END IF;

    WITH gap AS (
        SELECT s.tile_id, s.old_geom, ST_Distance(s.geom, coalesce(
            (SELECT geom FROM position_history WHERE (change_id, node_id) = (stitched_id, s.node_id)),
            s.old_geom)) AS size
        FROM tile t JOIN tile_seam s ON s.tile_id = t.id WHERE t.run_id = stitched_id
    )
    SELECT (SELECT max(size) FROM gap), (SELECT old_geom FROM gap ORDER BY size DESC LIMIT 1),
        ARRAY(
            SELECT DISTINCT unnest(ARRAY[gap.tile_id, t.id]) FROM gap JOIN tile t
                ON t.run_id = stitched_id
                AND ST_X(old_geom) >= t.west AND ST_X(old_geom) < t.east
                AND ST_Y(old_geom) >= t.south AND ST_Y(old_geom) < t.north
            WHERE size > (stitched.settings ->> 'seam_tolerance')::float8 ORDER BY 1)
    INTO largest, worst, disagreeing;

    IF cardinality(disagreeing) > 0 THEN
        UPDATE tile SET state = 'pending', widenings = widenings + 1 WHERE id = ANY (disagreeing);
        IF (stitched.settings ->> 'halo_edges')::numeric
            * 2 ^ (SELECT min(widenings) FROM tile WHERE id = ANY (disagreeing)) > widest_halo
        THEN
            RAISE 'Tiles still disagree by % mm at %, however wide their halos.',
                round(1000 * largest::numeric, 2), _place(worst)
                USING HINT = 'Try a larger tile_nodes.';
        END IF;
        PERFORM _defer(stitched_id, 'solve', disagreeing);
        RETURN;
    END IF;

    DELETE FROM tile_seam WHERE tile_id IN (SELECT id FROM tile WHERE run_id = stitched_id);
    UPDATE run
    SET summary = coalesce(summary, '{}') || jsonb_build_object('largest_seam_gap', coalesce(largest, 0))
    WHERE id = stitched_id;
    UPDATE tile SET state = CASE
        WHEN stitched.settings ->> 'rounding' IS NULL OR summary -> 'nodes_moved' = '0'
        THEN 'stitched' ELSE 'rounding' END
    WHERE run_id = stitched_id;
    PERFORM _after_stitching(stitched_id);
END $$;

CREATE OR REPLACE FUNCTION _defer_for_all_tiles(deferred_id integer, task text)
RETURNS void LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT _defer(deferred_id, task, ARRAY(SELECT id FROM tile WHERE run_id = deferred_id ORDER BY id))
$$;

-- A box around the old and new places of moved nodes, from these keys of the tiles' summaries.
CREATE OR REPLACE FUNCTION _swept(drafted_id integer, keys text[])
RETURNS geometry LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT _envelope(ST_Extent(ST_MakeEnvelope(
        box[0]::float8, box[1]::float8, box[2]::float8, box[3]::float8)))
    FROM tile, unnest(keys) key, nullif(summary -> key, 'null') box WHERE run_id = drafted_id
$$;

---- Round

-- Tiles are rounded one after another, each to fit what the earlier ones chose.
CREATE OR REPLACE FUNCTION _after_stitching(stitched_id integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    next_id integer := (SELECT min(id) FROM tile WHERE run_id = stitched_id AND state = 'rounding');
BEGIN
    IF next_id IS NOT NULL THEN
        PERFORM _defer(stitched_id, 'round', ARRAY[next_id]);
    ELSIF isempty(_riding_nodes()) THEN
        PERFORM _defer_for_all_tiles(stitched_id, 'measure');
    ELSE
        UPDATE tile SET state = 'riding' WHERE run_id = stitched_id;
        PERFORM _defer_for_all_tiles(stitched_id, 'ride');
    END IF;
END $$;

-- Take the right to write a tile's nodes again, rounded, in this transaction.
CREATE OR REPLACE FUNCTION _claim_rounding(rounded_id integer, figures jsonb)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    rounded tile;
BEGIN
    UPDATE tile t SET state = 'stitched', summary = t.summary || figures FROM run r
    WHERE t.id = rounded_id AND t.state = 'rounding' AND r.id = t.run_id AND r.state = 'running'
    RETURNING t.* INTO rounded;
    IF FOUND THEN
        PERFORM _forget_nodes(rounded);
        DELETE FROM run_finding
        WHERE (run_id, tile_id, kind) = (rounded.run_id, rounded_id, 'large_shift');
        PERFORM _after_stitching(rounded.run_id);
    END IF;
    RETURN rounded.id IS NOT NULL;
END $$;

---- Ride

-- Where riders may move: west, south, east and north; NULL if nothing moves. A rider follows the
-- border of its face however far that is. Outside the map, a run with an area reaches 1 km.
CREATE OR REPLACE FUNCTION _riding_box(ridden_id integer)
RETURNS float8[] LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    moved geometry := _swept(ridden_id, '{swept}');
BEGIN
    IF moved IS NULL THEN
        RETURN NULL;
    ELSIF (SELECT area IS NULL FROM run WHERE id = ridden_id) THEN
        RETURN '{-1e8, -1e8, 1e8, 1e8}';
    END IF;
    RETURN (
        SELECT ARRAY[min(ST_XMin(geom)), min(ST_YMin(geom)), max(ST_XMax(geom)), max(ST_YMax(geom))]
        FROM (
            SELECT ST_Expand(moved, 1000) UNION ALL SELECT geom FROM _current_faces WHERE geom && moved
        ) boxes(geom));
END $$;

-- Take the right to write a tile's riders, in this transaction. The box covers their ways.
CREATE OR REPLACE FUNCTION _claim_riding(ridden_id integer, figures jsonb, box float8[])
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    UPDATE tile t SET state = 'stitched',
        summary = t.summary || figures || jsonb_build_object('swept_by_riders', box),
        reach = (SELECT _envelope(ST_Extent(geom)) FROM unnest(ARRAY[
            reach, ST_MakeEnvelope(box[1], box[2], box[3], box[4], _srid())]) geom)
    FROM run r
    WHERE t.id = ridden_id AND t.state = 'riding' AND r.id = t.run_id AND r.state = 'running';
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION _tile_ridden(ridden_id integer)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    ridden run := _locked_run((SELECT run_id FROM tile WHERE id = ridden_id));
BEGIN
    IF NOT EXISTS (SELECT FROM tile WHERE run_id = ridden.id AND state <> 'stitched') THEN
        PERFORM _defer_for_all_tiles(ridden.id, 'measure');
    END IF;
END $$;

---- Measure

-- Take the right to write what rests on a tile's nodes, in this transaction.
CREATE OR REPLACE FUNCTION _claim_drawing(
    drawn_id integer, edges int8multirange, drawings int8multirange
) RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    UPDATE tile t SET state = 'done', straights = NULL, edge_ids = edges, drawing_ids = drawings
    FROM run r
    WHERE t.id = drawn_id AND t.state = 'stitched' AND r.id = t.run_id AND r.state = 'running';
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION _tile_drawn(drawn_id integer, figures jsonb)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    drafted_id integer;
    drafted run;
BEGIN
    UPDATE tile SET summary = figures || summary WHERE id = drawn_id
    RETURNING run_id INTO drafted_id;
    -- A statement of its own, so that the next one sees the tiles of those who held the lock.
    drafted := _locked_run(drafted_id);
    IF drafted.state = 'running'
        AND NOT EXISTS (SELECT FROM tile WHERE run_id = drafted_id AND state <> 'done')
    THEN
        PERFORM _finish_run(drafted_id);
    END IF;
END $$;

---- The end

-- The run has its draft.
CREATE OR REPLACE FUNCTION _finish_run(finished_id integer)
RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    finished run := _locked_run(finished_id);
BEGIN
    PERFORM _find_faults(finished);
    UPDATE run SET state = 'solved', summary = _run_summary(finished),
        blockers = _blockers(finished), finished_at = clock_timestamp()
    WHERE id = finished_id;
    IF finished.auto_publish THEN
        PERFORM _defer(finished_id, 'publish');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION _fail_run(failed_id integer, cause text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    failed run := _locked_run(failed_id);
BEGIN
    IF failed.state IN ('queued', 'running') THEN
        PERFORM _stop_run(failed_id, 'failed', concat_ws(' ', cause, _replace_if_stale(failed)));
    END IF;
END $$;

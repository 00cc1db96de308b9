-- Telling a dead worker from a busy one. A solver can starve the heartbeat, so a job's own
-- connection also holds a lock, which goes when its process does.

CREATE OR REPLACE FUNCTION _hold_job(job_id bigint) RETURNS boolean LANGUAGE sql
RETURN pg_try_advisory_lock_shared(hashtext('geoadjust job'), (job_id % 2147483647)::integer);

-- A machine that vanishes keeps its lock until TCP gives up, so a long silence counts by itself.
-- An unheld job of a live worker has either just begun, or its end was lost with a connection.
CREATE OR REPLACE FUNCTION _recover_jobs()
RETURNS bigint LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    WITH orphaned AS MATERIALIZED (
        SELECT j.id FROM procrastinate_jobs j
        LEFT JOIN procrastinate_workers w ON w.id = j.worker_id
        WHERE j.status = 'doing' AND CASE
            WHEN w.last_heartbeat < now() - interval '5 minutes' THEN true
            WHEN w.last_heartbeat > now() - interval '4 seconds' AND (
                SELECT max(at) FROM procrastinate_events WHERE job_id = j.id
            ) > now() - interval '30 seconds' THEN false
            ELSE pg_try_advisory_xact_lock(
                hashtext('geoadjust job'), (j.id % 2147483647)::integer) END
        FOR UPDATE OF j SKIP LOCKED
    )
    SELECT count(procrastinate_retry_job_v2(id, now(), NULL, NULL, NULL)) FROM orphaned
$$;

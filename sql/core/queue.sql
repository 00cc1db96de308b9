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

CREATE OR REPLACE VIEW queue AS
SELECT count(*) FILTER (WHERE status = 'todo') AS jobs_waiting,
    count(*) FILTER (WHERE status = 'doing') AS jobs_in_hand,
    clock_timestamp() - min((SELECT max(at) FROM procrastinate_events WHERE job_id = j.id))
        FILTER (WHERE status = 'todo') AS longest_wait
FROM procrastinate_jobs j;

COMMENT ON VIEW queue IS 'One row: how many jobs wait for a worker, and for how long.';

-- A worker signs its connection's name each second, which every role may read, and which goes when
-- its process does. The five minutes are those of _recover_jobs.
CREATE OR REPLACE FUNCTION _sign_of_life(host text, process_id integer) RETURNS text LANGUAGE sql STABLE
RETURN format('geoadjust worker %s %s %s', floor(extract(epoch FROM statement_timestamp())), process_id, host);

CREATE OR REPLACE VIEW workers AS
SELECT pid AS id, usename::text AS login, sign[3] AS host, sign[2]::integer AS process_id, last_seen,
    jobs_waiting, longest_wait
FROM pg_stat_activity, regexp_match(application_name, '^geoadjust worker (\d{1,11}) (\d{1,9}) (.*)') sign,
    to_timestamp(sign[1]::float8) last_seen, queue
WHERE datname = current_database() AND last_seen > now() - interval '5 minutes';

COMMENT ON VIEW workers IS 'The workers that are alive, and how long the queue has waited.';

CREATE OR REPLACE FUNCTION _no_worker_warning() RETURNS text LANGUAGE sql STABLE
RETURN CASE WHEN NOT EXISTS (SELECT FROM workers)
    THEN 'No worker is alive, so the request waits. Start one with: geoadjust worker' END;

CREATE OR REPLACE FUNCTION _warn_if_no_worker() RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM pg_stat_clear_snapshot();
    IF _no_worker_warning() IS NOT NULL THEN
        RAISE WARNING '%', _no_worker_warning();
    END IF;
END $$;

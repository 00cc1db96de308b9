"""One database on the tests' own server, and the ways in that users have."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psycopg
from psycopg.conninfo import make_conninfo

import geoadjust_db

GEOADJUST = [sys.executable, "-m", "geoadjust_db"]


class Site:
    def __init__(self, server, name, user=None):
        self.server, self.name = server, name
        self.url = make_conninfo(server.url(name), user=user)
        self.db = geoadjust_db.connect(self.url)
        self.environment = {**os.environ, "GEOADJUST_DATABASE_URL": self.url}
        self.processes = []

    def logged_in_as(self, user):
        other = Site(self.server, self.name, user)
        other.processes = self.processes
        return other

    def connect(self, **options):
        """With the default search path, as psql has it."""
        return psycopg.connect(self.url, **options)

    def sql(self, query, *parameters):
        with self.connect(autocommit=True) as connection:
            cursor = connection.execute(query, parameters or None)
            return cursor.fetchall() if cursor.description else None

    def value(self, query, *parameters):
        ((only,),) = self.sql(query, *parameters)
        return only

    def column(self, query, *parameters):
        return [only for (only,) in self.sql(query, *parameters)]

    def cli(self, *arguments):
        command = [*GEOADJUST, *map(str, arguments)]
        return subprocess.run(
            command, env=self.environment, capture_output=True, text=True, timeout=600
        )

    def json(self, *arguments):
        done = self.cli(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def start(self, *arguments):
        process = subprocess.Popen(
            [*GEOADJUST, *map(str, arguments)],
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # A shell's background job ignores Ctrl-C, and its children would inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self.processes.append(process)
        return process

    def start_workers(self, count=1):
        registered = "SELECT count(*) FROM geoadjust_queue.procrastinate_workers"
        expected = self.value(registered) + count
        workers = [self.start("worker") for _ in range(count)]
        self.wait_for(f"SELECT ({registered}) = %s", expected)
        return workers

    def wait_for(self, query, *parameters):
        """The first value that is not false. The limit only keeps a failure from hanging."""
        deadline = time.monotonic() + 120
        with self.connect(autocommit=True) as connection:
            while time.monotonic() < deadline:
                row = connection.execute(query, parameters or None).fetchone()
                if row and row[0]:
                    return row[0]
                time.sleep(0.05)
        raise AssertionError(f"Still false: {query}")

    def wait_for_run(self, run_id):
        query = "SELECT state FROM geoadjust.runs WHERE id = %s AND finished_at IS NOT NULL"
        return self.wait_for(query, run_id)

    def wait_until_blocked(self):
        """The backend of a client that waits for a lock, which a test holds to stop it mid-way."""
        return self.wait_for(
            "SELECT pid FROM pg_stat_activity "
            "WHERE datname = current_database() AND wait_event_type = 'Lock'"
        )

    def nodes(self):
        """(n, 2), in the order of their ids."""
        query = "SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes ORDER BY id"
        return np.array(self.sql(query))

    def draft(self, run_id):
        """As `nodes`, with the run's draft laid over them."""
        query = """
            SELECT ST_X(coalesce(r.geom, n.geom)), ST_Y(coalesce(r.geom, n.geom))
            FROM geoadjust.current_nodes n
            LEFT JOIN geoadjust.run_nodes r ON r.node_id = n.id AND r.run_id = %s ORDER BY n.id"""
        return np.array(self.sql(query, run_id))

    def edges(self):
        """(m, 2) indexes into `nodes`."""
        ids = self.column("SELECT id FROM geoadjust.current_nodes ORDER BY id")
        ends = self.sql("SELECT start_node_id, end_node_id FROM geoadjust.current_edges")
        return np.searchsorted(ids, ends)

    def contents(self):
        """A digest of each table, to show that nothing has changed."""
        tables = self.column("SELECT tablename FROM pg_tables WHERE schemaname = 'geoadjust'")
        digest = "SELECT '{0}', md5(string_agg(t::text, '' ORDER BY t::text)) FROM geoadjust.{0} t"
        return dict(self.sql(" UNION ALL ".join(map(digest.format, tables))))

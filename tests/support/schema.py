"""PostgreSQL's own programs, and what they say of a database's schema."""

import re
import subprocess

from geoadjust_db.store.server import find_binaries


def tool(name, *arguments):
    command = [find_binaries() / name, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def definition(site, schema=None):
    """Its lines, sorted: a grant that is given anew changes its place in the dump."""
    only = [f"--schema={schema}"] if schema else []
    dump = tool("pg_dump", "--schema-only", *only, site.url)
    return sorted(re.sub(r"(?m)^\\(un)?restrict .*", "", dump).splitlines())

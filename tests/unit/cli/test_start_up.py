"""The command starts quickly, because it loads its libraries late."""

import subprocess
import sys


def test_help_loads_no_numeric_or_database_library():
    script = (
        "import sys, geoadjust_db.cli.main; "
        "print(sorted({'numpy', 'psycopg', 'pydantic', 'shapely', 'typer'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "['typer']\n"

"""Record a release for the upgrade tests, in a folder beside this file that has its version's name.

    python tests/upgrade/make_release_files.py COMMIT

    database.sql.xz     a lived-in database, for psql; it creates the roles that it needs
    answers.json.xz     what the release itself answered about that database
    public_names.json   the release's commands, signatures, SQL functions, columns and settings

All of it comes from that commit's code, with the libraries that are installed now. Use the oldest
PostgreSQL at hand (GEOADJUST_POSTGRES_BIN), since older servers may not read a newer one's dump.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent


def export(commit, tree):
    """Returns the release's version."""
    archive = subprocess.run(
        ["git", "archive", commit], cwd=HERE.parents[1], stdout=subprocess.PIPE, check=True
    )
    subprocess.run(["tar", "-x"], cwd=tree, input=archive.stdout, check=True)
    project = tomllib.loads((tree / "pyproject.toml").read_text(encoding="utf-8"))["project"]

    # The software asks its installed metadata for its version, and would get today's.
    metadata = tree / f"geoadjust_db-{project['version']}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n"
    )
    # Today's recorder, on the release's own tests/support, which fits the release's modules.
    shutil.copytree(HERE, tree / "tests/upgrade", dirs_exist_ok=True)
    return project["version"]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("commit", help="the release's commit or tag")
    commit = parser.parse_args().commit
    with tempfile.TemporaryDirectory() as temporary:
        tree, inputs, made = (Path(temporary, name) for name in ("release", "inputs", "made"))
        for folder in (tree, inputs, made):
            folder.mkdir()
        version = export(commit, tree)
        subprocess.run(
            [sys.executable, "-m", "upgrade.recording", version, made],
            cwd=inputs,
            env={**os.environ, "PYTHONPATH": f"{tree}{os.pathsep}{tree / 'tests'}"},
            check=True,
        )
        shutil.copytree(made, HERE / version, dirs_exist_ok=True)
    for file in sorted((HERE / version).iterdir()):
        print(f"{version}/{file.name}: {file.stat().st_size / 1000:.0f} KB")


if __name__ == "__main__":
    main()

"""Today's code against each release, whose files lie in a folder named for its version.

`make_release_files.py` makes such a folder, and the tests find it by themselves.
"""

from pathlib import Path

RELEASES = sorted(folder for folder in Path(__file__).parent.glob("[0-9]*") if folder.is_dir())

DUMP = "database.sql.xz"
ANSWERS = "answers.json.xz"
PUBLIC_NAMES = "public_names.json"

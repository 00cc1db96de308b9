"""The private PostGIS cluster that is used when no database URL is given.

It listens on a Unix socket only, in a folder that only its owner can enter, so it needs no
password. PostgreSQL refuses to run as root; for root it runs under an unprivileged user.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from geoadjust_db.errors import GeoAdjustError

MAP_DATABASE = "geoadjust"
OLDEST_POSTGRESQL = 14

# Not "geoadjust": PostgreSQL would put the user's own tables into the schema of that name.
_ROLE = "geoadjust_owner"
_PORT = 5432  # only names the socket file
_LONGEST_SOCKET_PATH = 103
_BINARY_FOLDERS = (
    "usr/lib/postgresql/*/bin",
    "usr/pgsql-*/bin",
    "opt/homebrew/opt/postgresql*/bin",
)
_CONFIGURATION = """
listen_addresses = ''
shared_buffers = 1GB
wal_buffers = 64MB
work_mem = 64MB
maintenance_work_mem = 256MB
max_wal_size = 4GB
random_page_cost = 1.1
jit = off
"""


def default_home() -> Path:
    if home := os.environ.get("GEOADJUST_HOME"):
        return Path(home).expanduser().absolute()
    if os.geteuid() == 0:  # the unprivileged user cannot enter root's home
        return Path("/var/lib/geoadjust")
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "geoadjust"


class PrivateServer:
    def __init__(self, home: Path | None = None) -> None:
        if sys.platform == "win32":
            raise GeoAdjustError(
                "There is no private server on Windows. Set GEOADJUST_DATABASE_URL to a database "
                "with PostGIS, as in postgresql://user@host/database."
            )
        self.home = home or default_home()
        self._folder = self.home / "server"
        self._data = self._folder / "data"
        self._log = self._folder / "log"

    def url(self, database: str = MAP_DATABASE) -> str:
        return f"postgresql://{_ROLE}@/{database}?host={quote(str(self._folder))}&port={_PORT}"

    def is_running(self) -> bool:
        with _file_errors(self.home):
            return self._data.exists() and self._run("pg_ctl", "status").returncode == 0

    def start(self) -> None:
        """Create the cluster if there is none, and start it if it is not running."""
        if len(os.fsencode(self._folder / f".s.PGSQL.{_PORT}")) > _LONGEST_SOCKET_PATH:
            raise GeoAdjustError(
                f"{self.home} is too long a path for a Unix socket. "
                "Set GEOADJUST_HOME to a shorter one."
            )
        with self._locked():
            if not self._data.exists():
                self._create()
            if not self.is_running():
                self._must("pg_ctl", "start", "--wait", "--timeout=600", f"--log={self._log}")

    def stop(self) -> bool:
        """Whether it was running."""
        if not self.is_running():
            return False
        with self._locked():
            self._must("pg_ctl", "stop", "--wait", "--timeout=600", "--mode=fast")
        return True

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Two commands may find the server down at the same moment."""
        import fcntl  # Windows has none

        with _file_errors(self.home):
            self.home.mkdir(parents=True, exist_ok=True)
            if os.geteuid() == 0 and not any(self.home.iterdir()):
                self.home.chmod(0o711)
            with (self.home / "server.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield

    def _create(self) -> None:
        if not self._folder.exists():
            self._folder.mkdir(mode=0o700)
            if os.geteuid() == 0:
                os.chown(self._folder, *_unprivileged_user())
        # Built aside, so that an interrupted first start leaves no half cluster.
        temporary_path = self._folder / "data.new"
        shutil.rmtree(temporary_path, ignore_errors=True)
        self._must(
            "initdb", f"--pgdata={temporary_path}", f"--username={_ROLE}", "--auth=trust",
            "--encoding=UTF8", "--locale=C",
        )  # fmt: skip
        socket_folder = str(self._folder).replace("\\", "\\\\").replace("'", "''")
        with (temporary_path / "postgresql.conf").open("a") as configuration:
            configuration.write(f"{_CONFIGURATION}port = {_PORT}\n")
            configuration.write(f"unix_socket_directories = '\"{socket_folder}\"'\n")
        temporary_path.rename(self._data)

    def _must(self, program: str, *arguments: str) -> None:
        done = self._run(program, *arguments)
        if done.returncode == 0:
            return
        said = done.stderr.strip()
        if "Permission denied" in said and os.geteuid() == 0:
            said += (
                f"\nUser {self._folder.owner()} runs the server and must be able to reach "
                f"{self.home}. Set GEOADJUST_HOME to a folder whose parents everyone may enter."
            )
        elif self._log.exists():
            said += "\n" + "\n".join(self._log.read_text(errors="replace").splitlines()[-5:])
        raise GeoAdjustError(f"The private database server in {self.home} failed: {said}")

    def _run(self, program: str, *arguments: str) -> subprocess.CompletedProcess[str]:
        made_by = self._data / "PG_VERSION"
        binaries = find_binaries(int(made_by.read_text()) if made_by.exists() else None)
        owner = self._folder.stat()
        as_root = os.geteuid() == 0
        return subprocess.run(
            [binaries / program, *arguments],
            env={"PATH": os.defpath, "PGDATA": str(self._data), "LC_ALL": "C"},
            cwd="/",
            user=owner.st_uid if as_root else None,
            group=owner.st_gid if as_root else None,
            extra_groups=[] if as_root else None,
            start_new_session=True,  # Ctrl-C in this terminal must not stop the server
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )


def find_binaries(major: int | None = None) -> Path:
    """The folder of the newest PostgreSQL that has PostGIS, or of this major version."""
    folders = [folder for pattern in _BINARY_FOLDERS for folder in Path("/").glob(pattern)]
    folders += [Path(sys.prefix, "bin"), Path(sys.prefix, "postgis/bin")]  # from conda-forge
    if on_path := shutil.which("pg_ctl"):
        folders.append(Path(on_path).resolve().parent)
    if chosen := os.environ.get("GEOADJUST_POSTGRES_BIN"):
        folders = [Path(chosen)]
    usable = {version: folder for folder in folders if (version := _major_with_postgis(folder))}
    wanted = major or max(usable, default=0)
    if wanted < OLDEST_POSTGRESQL or wanted not in usable:
        raise GeoAdjustError(
            f"PostgreSQL {major or f'{OLDEST_POSTGRESQL} or later'} with PostGIS is not installed. "
            "On Debian or Ubuntu: apt-get install postgresql postgresql-postgis. Or set "
            "GEOADJUST_POSTGRES_BIN to its bin folder, or GEOADJUST_DATABASE_URL to another server."
        )
    return usable[wanted]


def _major_with_postgis(folder: Path) -> int | None:
    if not ((folder / "initdb").exists() and (folder / "pg_config").exists()):
        return None
    asked = [str(folder / "pg_config"), "--version", "--sharedir"]
    lines = subprocess.run(asked, capture_output=True, text=True).stdout.splitlines()
    if len(lines) != 2 or not (Path(lines[1]) / "extension/postgis.control").exists():
        return None
    number = re.search(r"\d+", lines[0])
    return int(number[0]) if number else None


def _unprivileged_user() -> tuple[int, int]:
    """Its id, and that of its group."""
    import pwd  # Windows has none

    try:
        user = pwd.getpwnam("postgres")
    except KeyError:
        user = pwd.getpwnam("nobody")
    return user.pw_uid, user.pw_gid


@contextmanager
def _file_errors(home: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GeoAdjustError(
            f"The private database server cannot use {error.filename or home}: {error.strerror}. "
            "Set GEOADJUST_HOME to a folder of your own."
        ) from None

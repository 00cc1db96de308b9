"""Each test process has a private PostGIS server, and each test a database of its own on it."""

import gc
import itertools
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from geoadjust_db.threads import ONE_THREAD

# As the command does, before NumPy loads. On small arrays, more threads only wait for each other.
os.environ.update({**ONE_THREAD, **os.environ})

from support.maps import SRID, Village
from support.paths import CHECKOUT
from support.site import Site

from geoadjust_db.store.server import PrivateServer

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# No test may reach a map of the person who runs it.
os.environ.pop("GEOADJUST_DATABASE_URL", None)
os.environ["GEOADJUST_HOME"] = os.devnull

_numbers = itertools.count(1)


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(CHECKOUT / "tests/end_to_end"):
            item.add_marker("end_to_end")
        needs_server = {"server", "home"} & set(item.fixturenames)
        if not needs_server and not item.get_closest_marker("end_to_end"):
            item.add_marker("quick")
    # The real maps take longest. At the end, they would leave the other processes idle.
    items.sort(key=lambda item: "sample_data" not in item.fixturenames)


def pytest_collection_finish():
    """Otherwise each collection of garbage looks through all the libraries again."""
    gc.freeze()
    gc.set_threshold(50_000)


def _home():
    """Not tmp_path: that is too long for a socket, and closed to the server's user."""
    home = Path(tempfile.mkdtemp(prefix="geoadjust-", dir="/tmp"))
    yield home
    PrivateServer(home).stop()
    shutil.rmtree(home)


home = pytest.fixture(_home, name="home")
shared_home = pytest.fixture(_home, name="shared_home", scope="session")


@pytest.fixture(scope="session")
def server(shared_home):
    server = PrivateServer(shared_home)
    server.start()
    maintenance = Site(server, "postgres")
    maintenance.sql("ALTER SYSTEM SET fsync = off")  # matters only if the machine itself crashes
    # Otherwise each of the tests' many short connections loads PostGIS anew.
    maintenance.sql("ALTER SYSTEM SET shared_preload_libraries = 'postgis-3', 'plpgsql'")
    server.stop()
    server.start()
    return server


def _created(server, name, template):
    Site(server, "postgres").sql(f"CREATE DATABASE {name} TEMPLATE {template}")
    return Site(server, name)


@pytest.fixture(scope="session")
def village_files(tmp_path_factory):
    return Village.write(tmp_path_factory.mktemp("village"))


@pytest.fixture(scope="session")
def templates(server, village_files):
    _created(server, "empty", "template0").db.init(srid=SRID)
    village_files.load(_created(server, "village", "empty").db)


def _new_site(server, templates):
    sites = []

    def create(template="template0"):
        sites.append(_created(server, f"test_{next(_numbers)}", template))
        return sites[-1]

    yield create
    for site in sites:
        for process in site.processes:
            process.kill()
            process.wait()
            process.stdout.close()
        Site(server, "postgres").sql(f"DROP DATABASE {site.name} WITH (FORCE)")


new_site = pytest.fixture(_new_site, name="new_site")
# For a costly set-up that a module's tests share. Those that change it take a copy, by its name.
new_shared_site = pytest.fixture(_new_site, name="new_shared_site", scope="module")


@pytest.fixture
def blank(new_site):
    """Not even PostGIS."""
    return new_site()


@pytest.fixture
def empty(new_site):
    """The schema, with a CRS and no map."""
    return new_site("empty")


@pytest.fixture
def village(new_site):
    """A small map with control points and surveys, ready for a run to 1982."""
    return new_site("village")


@pytest.fixture
def staff(village):
    """The village, as a person with each of the four roles sees it."""
    roles = ("reader", "editor", "worker", "publisher")
    for role in roles:
        if not village.value("SELECT to_regrole(%s)", f"the_{role}"):
            village.sql(f"CREATE ROLE the_{role} LOGIN IN ROLE geoadjust_{role}")
    return {role: village.logged_in_as(f"the_{role}") for role in roles}


@pytest.fixture(scope="session")
def sample_data():
    if not os.environ.get("GEOADJUST_SAMPLE_DATA"):
        pytest.skip("GEOADJUST_SAMPLE_DATA does not name the folder of the real sample maps")
    return Path(os.environ["GEOADJUST_SAMPLE_DATA"])

import pytest
from support.site import Site
from support.tables import FOLLOW, attach_all, with_tables


@pytest.fixture(scope="package")
def attached_template(server, templates, village_files):
    Site(server, "postgres").sql("CREATE DATABASE attached TEMPLATE empty")
    site = Site(server, "attached")
    attach_all(site, with_tables(site, village_files), village_files)
    site.db.run("1982", settings=FOLLOW)
    yield site.name
    Site(server, "postgres").sql("DROP DATABASE attached")


@pytest.fixture
def office(new_site, attached_template):
    """The village's four tables, attached as versions 1 to 4. Run 1 is a draft that moves them."""
    return new_site(attached_template)

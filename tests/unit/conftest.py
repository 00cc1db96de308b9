"""Each way to a database leads through one of these fixtures, so here they refuse."""

import pytest


def _refuse():
    pytest.fail("A test that needs a database belongs in tests/database.", pytrace=False)


server = pytest.fixture(_refuse, name="server", scope="session")
shared_home = pytest.fixture(_refuse, name="shared_home", scope="session")
home = pytest.fixture(_refuse, name="home")

import pytest
from support.matching import OldMap


@pytest.fixture
def old(empty, tmp_path):
    return OldMap(empty, tmp_path).load()

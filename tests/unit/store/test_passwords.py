"""A password reaches no message, however the connection string is miswritten."""

import pytest

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.tables.text import bytes_of
from geoadjust_db.store.connection import Address


@pytest.mark.parametrize(
    "url",
    [
        "user=u;password=SECRET",
        "user=u,Pwd=SECRET",
        "user= password=SECRET",
        "dbname=map&password=SECRET",
        "sslmode=require;password=SECRET",
        "user=u:SECRET@here",
        "service=postgresql://u:SECRET/map",
        "Server=here;User Id=u;Password=SECRET",
        "postgresql:///map;password=SECRET",
        "postgresql://u;password=SECRET@/map",
        "jdbc:postgresql:///map?user=u&password=SECRET",
    ],
)
def test_a_miswritten_string_is_refused_before_any_server_sees_it(url):
    with pytest.raises(GeoAdjustError, match="URL cannot be read") as refusal:
        Address.of(url)
    assert "SECRET" not in str(refusal.value)


def test_a_password_itself_may_hold_anything():
    address = Address.of("user=u@office password='a;pwd=b://c:d@e'")
    assert address.describe() == "user=u@office"


@pytest.mark.parametrize("name", ["PG:user=u password=SECRET", "postgresql://u:SECRET@here/map"])
def test_a_connection_string_in_the_place_of_a_file_is_quoted_without_it(tmp_path, name):
    with pytest.raises(GeoAdjustError, match=r"Cannot read .*\*\*\*") as refusal:
        bytes_of(tmp_path / name)
    assert "SECRET" not in str(refusal.value)

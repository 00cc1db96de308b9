"""A file that would exhaust the memory is refused before it is parsed."""

import tracemalloc

import pytest

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.tables.control import read_control
from geoadjust_db.tools.locate.workflow import read_network


@pytest.mark.parametrize(
    ("read", "size"),
    [
        (lambda path: read_control([path]), 204 * 10**6),
        (lambda path: read_network(path, False), 3 * 10**9),
    ],
    ids=["control", "locate"],
)
def test_a_huge_file_is_not_read_whole(tmp_path, read, size):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(size)
    tracemalloc.start()
    try:
        with pytest.raises(GeoAdjustError, match=r"huge.csv is larger than 64 MB"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("end", ["\n", "\r"])
def test_a_table_of_too_many_short_lines_is_refused(tmp_path, end):
    (path := tmp_path / "many.csv").write_text(f"point,x,y{end}" + f"1,2,3{end}" * 10**6)
    with pytest.raises(GeoAdjustError, match=r"many.csv has more than 1,000,000 lines"):
        read_control([path])

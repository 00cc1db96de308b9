"""Output files appear whole, and replace others only when asked."""

from pathlib import Path

import pytest

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.destination import new_file


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def write_set(path, text, overwrite=True, suffixes=(".a", ".b")):
    with new_file(
        path, overwrite, companions=lambda file: [file.with_suffix(".index")]
    ) as temporary:
        for suffix in suffixes:
            temporary.with_suffix(suffix).write_text(text)


def test_an_input_is_never_replaced_under_any_name(tmp_path):
    source, link = tmp_path / "in.a", tmp_path / "link.a"
    source.write_text("precious")
    link.symlink_to(source)
    with pytest.raises(GeoAdjustError, match="is an input"), new_file(link, True, inputs=[source]):
        pass


def test_a_replaced_file_stays_private(tmp_path):
    (tmp_path / "out.a").touch(0o600)
    write_set(tmp_path / "out.a", "new", suffixes=[".a"])
    assert (tmp_path / "out.a").stat().st_mode & 0o777 == 0o600


def test_no_file_of_a_set_is_replaced_unasked(tmp_path):
    (tmp_path / "out.b").write_text("precious")
    with pytest.raises(GeoAdjustError, match=r"out\.b exists already"):
        write_set(tmp_path / "out.a", "new", overwrite=False)
    assert contents(tmp_path) == {"out.b": "precious"}


@pytest.mark.parametrize("failing", range(5))
def test_old_and_new_files_are_never_mixed_and_a_failure_leaves_the_old(
    tmp_path, monkeypatch, failing
):
    old = dict.fromkeys(["out.a", "out.b", "out.index"], "old")
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    replace, renames = Path.replace, iter(range(99))

    def unreliable(source, destination):
        assert len({file.read_text() for file in tmp_path.glob("out.*")}) <= 1
        if next(renames) == failing:
            raise PermissionError(13, "Permission denied")
        replace(source, destination)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(GeoAdjustError, match="Permission denied"):
        write_set(tmp_path / "out.a", "new")
    assert contents(tmp_path) == old
    write_set(tmp_path / "out.a", "new")
    assert contents(tmp_path) == {"out.a": "new", "out.b": "new"}

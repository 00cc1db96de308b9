"""The files in `sql/`, as `init` reads them."""

from support.paths import CHECKOUT

from geoadjust_db.store import sql_files


def test_text_that_looks_like_a_comment_counts():
    assert sql_files.without_comments("SELECT  '--  a''s' -- it's\n, 'COMMENT ON a;'") == (
        "SELECT '--  a''s' , 'COMMENT ON a;'"
    )


def test_the_order_lists_each_file_once():
    folder = CHECKOUT / "sql"
    lines = (folder / "order.txt").read_text(encoding="utf-8").splitlines()
    listed = [line for line in lines if line and not line.startswith("#")]
    present = [file.relative_to(folder).as_posix() for file in folder.rglob("*.sql")]
    assert listed and sorted(listed) == sorted(present)

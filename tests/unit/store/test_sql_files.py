"""The files in `sql/`, as `init` reads them."""

from geoadjust_db.store import sql_files


def test_text_that_looks_like_a_comment_counts():
    assert sql_files.without_comments("SELECT  '--  a''s' -- it's\n, 'COMMENT ON a;'") == (
        "SELECT '--  a''s' , 'COMMENT ON a;'"
    )

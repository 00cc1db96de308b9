"""The manual and the comments cover what `init` installs."""

from support.manual import page


def test_each_public_function_and_view_has_a_comment_and_is_in_the_reference(empty):
    public = empty.sql("""
        SELECT proname || '(', obj_description(oid, 'pg_proc') FROM pg_proc
        WHERE pronamespace = 'geoadjust'::regnamespace AND proname !~ '^_'
        UNION ALL SELECT relname || '`', obj_description(oid, 'pg_class') FROM pg_class
        WHERE relnamespace = 'geoadjust'::regnamespace AND relkind = 'v' AND relname !~ '^_'""")
    assert len(public) > 30
    assert [
        name for name, comment in public if not comment or f"`{name}" not in page("sql.md")
    ] == []

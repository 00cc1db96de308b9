"""Queries on a second thread."""

import pytest

from geoadjust_db.store.background import BackgroundQueries


def test_background_queries_keep_their_order_and_end_at_the_first_failure():
    done = []
    with pytest.raises(ZeroDivisionError), BackgroundQueries(None) as background:
        for divisor in (1, 2, 0, 4):
            background.send(lambda divisor: done.append(4 / divisor), divisor)
    assert done == [4, 2]

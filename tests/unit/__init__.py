"""Tests that need no database and no browser. The folders mirror those of `geoadjust_db`."""

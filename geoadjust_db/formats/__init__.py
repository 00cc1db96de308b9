"""Files to records and back, with no database. What a side tool alone reads lies with that tool."""

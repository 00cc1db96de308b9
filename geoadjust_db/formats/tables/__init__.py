"""Tables in CSV or xlsx: the one reader, and what each kind of table means."""

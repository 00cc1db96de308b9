"""Tables in text files and workbooks: the one reader, and what each kind of table means."""

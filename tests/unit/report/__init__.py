"""The report's figures and its file. The page in a browser is in `end_to_end`."""

"""A folder for each side tool. Its tests that need a database have a file of their own."""

"""Reading and writing files, and changing their CRS."""

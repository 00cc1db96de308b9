"""Keep the map in step with the office's own tables. Writing back to them is done in SQL."""

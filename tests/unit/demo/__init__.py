"""The demo's small parts. Its district and its run are in `end_to_end`."""

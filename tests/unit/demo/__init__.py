"""The demo's district and files. Its run is in `end_to_end`."""

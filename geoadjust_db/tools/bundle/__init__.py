"""`geoadjust bundle`: parallel lines at prescribed distances, after Schiffner (1998)."""

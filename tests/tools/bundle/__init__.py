"""`geoadjust bundle`: fitting parallel lines to points."""

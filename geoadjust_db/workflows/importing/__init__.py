"""One import or removal, from its sources to a new version. `workflow` has the steps."""

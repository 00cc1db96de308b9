"""Roles, the audit log, and the guards against writing by hand."""

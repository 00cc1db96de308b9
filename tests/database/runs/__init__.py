"""A run from its request to its version: settings, rules, drafts, checks and publishing."""

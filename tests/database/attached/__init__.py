"""The office's own tables: attaching, syncing and writing back."""

"""The commands of the side tools."""

"""What the command does before it connects."""

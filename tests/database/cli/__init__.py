"""What all commands have in common, such as how they fail."""

"""The solver on arrays, against dense solutions and planted truths."""

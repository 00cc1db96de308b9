"""The parts of the worker that need no queue."""

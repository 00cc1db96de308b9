"""The jobs of a run, one file each, and the processes that take them. Start at `run_life`."""

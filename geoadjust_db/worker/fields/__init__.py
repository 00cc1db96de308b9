"""A run's shift fields: fitted and checked when it is planned, and applied in each tile."""

"""`geoadjust locate`: new points from directions, angles and distances."""

"""`geoadjust locate`: new points from a survey network, with error figures after Peters (1967)."""

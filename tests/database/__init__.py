"""One topic at a time against PostGIS, on small made-up maps. Each test has its own database."""

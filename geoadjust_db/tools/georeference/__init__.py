"""`geoadjust georeference`: old sheets and photos onto the map, after Barvir (1958)."""

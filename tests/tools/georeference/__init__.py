"""`geoadjust georeference`: placing a sheet or photo by its pass points."""

"""`geoadjust contours`: contour lines from fall lines and break edges."""

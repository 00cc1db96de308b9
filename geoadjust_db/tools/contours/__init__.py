"""`geoadjust contours`: reading a terrain skeleton, and writing and drawing its contours."""

"""What leaves the database: exports, moved layers, shift files, reports and views."""

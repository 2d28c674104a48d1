"""The results file, and the tables and intervals that are read from it."""

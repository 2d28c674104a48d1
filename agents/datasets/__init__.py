"""`collect`: data sets of trajectories, in memory, on disk and for Minari."""

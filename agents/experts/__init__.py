"""`batched`: any agent on every row of a vector environment."""

"""`ibol train`: it learns policies, and scores them in the arena."""

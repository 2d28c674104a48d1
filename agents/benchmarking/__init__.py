"""The benchmark: one fixed protocol over the mixed environments."""

"""Application 1: each customer accepts some resources, and each resource has several arms."""

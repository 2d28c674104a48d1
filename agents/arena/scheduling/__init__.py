"""Cutting a run into jobs, and running those in threads, in processes or on a cluster."""

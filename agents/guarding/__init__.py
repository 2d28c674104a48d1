"""The guard: it follows any agent while that keeps a share of OPT, and balances otherwise."""

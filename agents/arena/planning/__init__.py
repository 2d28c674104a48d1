"""What to run: environments with their settings, agents and seeds."""

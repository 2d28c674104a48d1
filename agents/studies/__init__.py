"""Fixed studies: the paper's experiments and the leaderboard. Each is a plan for the arena, with its own summary."""

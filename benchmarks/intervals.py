"""How often the 95% intervals hold the truth."""

import numpy as np
from measuring import Result

import ibol_agents
import ibol_envs
from ibol_agents.arena.storage.statistics import ratio_of_sums
from ibol_envs.mixed.env import MIXED

SEED, SAMPLES, SIZES = 202, 2_000, (20, 50, 100)
"""The intervals' constants were chosen on another seed."""


def coverage():
    """A long run stands for the truth, and short runs are drawn from it."""
    found = {size: [] for size in SIZES}
    for env_id in (env_id for env_id in ibol_envs.ENVIRONMENTS if env_id not in MIXED):
        told = ["dual-descent", "lp-resolve"], 500, SEED, {"reveal_horizon": True}
        for arguments in ((None, 2_000, SEED), told):
            (cell,) = ibol_agents.compare(env_id, *arguments, jobs=-1, progress=False).cells
            for agent, rows in cell.episodes.groupby("agent"):
                revenues, optima = rows["revenue"].to_numpy(), rows["optimum"].to_numpy()
                truth = revenues.sum() / optima.sum()
                for size, shares in found.items():
                    draws = np.random.default_rng(size).integers(len(rows), size=(SAMPLES, size))
                    estimates = (ratio_of_sums(revenues[draw], optima[draw], cell.top_reward) for draw in draws)
                    shares.append((100 * np.mean([low <= truth <= high for _, low, high in estimates]), agent, env_id))
    for size, shares in found.items():
        share, agent, env_id = min(shares)
        detail = f"`{agent}` on `{env_id}`; the median of {len(shares)} is {np.median([s[0] for s in shares]):.0f}%"
        yield Result(f"The lowest coverage of an interval from {size} episodes", share, "%", detail, at_least=90)

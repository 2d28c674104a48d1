"""An environment as it was read, for checking data before any agent plays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ibol_envs import Instance, optimum
from ibol_envs.core import checks
from ibol_envs.core.contexts import Segments
from ibol_envs.kernels.arrays import Floats
from ibol_envs.reading.notes import collecting
from ibol_envs.text import plain, printable

from ..arena.planning.plan import make_env
from ..arena.playing.episode import cut_to
from ..arena.playing.setup import EnvSetup

_ROWS_SHOWN, _BLOCK = 40, 100_000


@dataclass(repr=False)
class Description:
    """Attributes:
    sizes: The numbers of customers, resources and so on.
    resources: By name: `capacity`, `reward` (the most that a unit earns), `demand` (the units that customers would
        take if stock were ample and each got the offer that earns most), `sales` in the LP, and `bid_price`.
    segments: By name, the number of `customers`. For customers with features, by hidden group.
    assumptions: What was read and assumed, a sentence each.
    """

    env: str
    seed: int
    sizes: dict[str, int]
    resources: pd.DataFrame
    segments: pd.DataFrame
    assumptions: list[str]
    optimum: float

    def __repr__(self) -> str:
        stock, demand = self.resources[["capacity", "demand"]].sum()
        scarce = int((self.resources["bid_price"] > 0).sum())
        parts = [
            f"{self.env}, seed {self.seed}: " + ", ".join(f"{size:,} {noun}" for noun, size in self.sizes.items()),
            _shown(self.resources),
            f"Demand is {_number(demand)} units against a stock of {_number(stock)}, if each customer gets the offer "
            f"that earns most.\n{scarce:,} of the {len(self.resources):,} resources have a bid price above 0.",
            _shown(self.segments) if len(self.segments) else "",
            "\n".join(["Read and assumed:", *(f"- {line}" for line in self.assumptions)]) * bool(self.assumptions),
            f"OPT: {_number(self.optimum)}",
        ]
        return printable("\n\n".join("\n".join(map(plain, part.split("\n"))) for part in parts if part))


def _number(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if value >= 100 else f"{value:.5g}"


def _shown(frame: pd.DataFrame) -> str:
    rows = [[str(frame.index.name), *(name.replace("_", " ") for name in frame.columns)]]
    rows += [[str(name), *map(_number, row)] for name, *row in frame.head(_ROWS_SHOWN).itertuples()]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]
    return "\n".join(lines + [f"and {len(frame) - _ROWS_SHOWN:,} more"] * (len(frame) > _ROWS_SHOWN))


def describe(env: str, env_kwargs: Mapping[str, Any] | None = None, seed: int = 0) -> Description:
    """Summarise how an environment read its settings, and the episode of `env.reset(seed=seed)`. Print the result."""
    with collecting() as assumptions:
        setup = EnvSetup(lambda: make_env(env, env_kwargs or {}))
    instance = setup.scenario.replay(checks.whole("seed", seed, 0, 2**64))
    instance = cut_to(instance, setup.customers(instance))
    problem, best, grouped = instance.problem, optimum(instance), instance.grouped
    unlimited = problem.has_features and problem.capacities.max() == checks.MAX_CAPACITY
    stock = (
        np.where(problem.capacities == checks.MAX_CAPACITY, np.inf, problem.capacities)
        if unlimited
        else problem.capacities
    )
    facts = {"capacity": stock, "reward": problem.top_rewards, "demand": demand_of(instance)}
    resources = pd.DataFrame(
        facts | {"sales": best.sales, "bid_price": best.bid_prices}, pd.Index(problem.resource_names, name="resource")
    )
    sizes, counts = {"customers": instance.horizon, "resources": problem.n_resources}, np.zeros(0, np.int64)
    noun, names = grouped.problem.type_noun, grouped.problem.type_names
    if isinstance(kind := grouped.problem.context_kind, Segments):
        counts, sizes[f"{noun}s"] = np.bincount(kind.unpack(grouped.words), minlength=kind.size), kind.size
    segments = pd.DataFrame({"customers": counts}, pd.Index(names, name=noun))
    sizes |= (
        {"features": problem.context_kind.size} if problem.has_features else {"hidden parameters": problem.n_options}
    )
    if problem.charge == "offer":
        assumptions.append("charge: each offer uses a unit, so demand and sales count offers.")
    if problem.delay:
        assumptions.append(f"delay: each customer answers {problem.delay:,} customers later. OPT does not change.")
    return Description(env, seed, sizes, resources, segments, assumptions, best.value)


def demand_of(instance: Instance) -> Floats:
    """The units of each resource that would sell if stock were ample and each customer got the best-earning offer."""
    problem = instance.problem
    contexts, counts = problem.context_kind.merge(instance.words)
    block = max(1, 50 * _BLOCK // problem.n_products)
    parts = [slice(start, start + block) for start in range(0, len(counts), block)]
    stock = problem.capacities.astype(np.float64)
    demand: Floats = np.sum(
        [problem.fluid_lp(contexts[p], counts[p], instance.truth, stock).demand() for p in parts], 0
    )
    return demand

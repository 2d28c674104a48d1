"""What a searching adversary found, in words."""

import itertools
from collections.abc import Iterator

import numpy as np

from ibol_envs import Instance, Market
from ibol_envs.arrivals.ranked import is_ranked, read_ranked
from ibol_envs.kernels.arrays import Floats
from ibol_envs.text import plain

from ..adversaries.worst_case import WorstCase
from .description import demand_of
from .tables import interval, number

_MOST_LISTED, _LEAST_SHOWN = 12, 0.005
_FIRST_RANK = {"value": "the most valuable", "staying_power": "the narrowest in taste"}


def in_words(worst: WorstCase) -> str:
    (cell,), kind = (
        worst.results.cells,
        {"blind": "sequences", "informed": "ranked phases"}.get(worst.adversary, "markets"),
    )
    lines = [
        f"{next(iter(cell.agents))}: {number(worst.ratio)} of OPT {interval(worst.low, worst.high)} on "
        f"{worst.results.planned_episodes:,} fresh episodes, on the worst of {worst.evaluations:,} {kind}."
    ]
    if worst.instance and (delay := worst.instance.problem.delay):
        lines += [f"Each customer answers {delay:,} customers later."]
    if worst.adversary == "market" and worst.instance:
        lines += [
            f"ib-known, which is given the truth, gets {number(worst.known_ratio)} there.",
            "",
            *_market(worst.instance),
        ]
    if worst.adversary != "blind" and worst.instance:
        lines += ["", *_arrivals(worst, worst.instance.grouped)]
    return "\n".join(map(plain, lines))


def _market(instance: Instance) -> Iterator[str]:
    problem, demand = instance.problem, demand_of(instance)
    stock, low, high = problem.capacities.sum(), problem.rewards.min(), problem.rewards.max()
    state = "tight" if stock < 0.8 * demand.sum() else "loose" if stock > 1.25 * demand.sum() else "close to demand"
    yield (
        f"Stock is {state}: {stock:,} units for {instance.horizon:,} customers, who would take {demand.sum():,.0f} if "
        "each got the offer that earns most."
    )
    yield (
        "Rewards are equal."
        if low == high
        else f"Rewards run from {low:.3g} to {high:.3g}, a factor of {high / low:.1f}."
    )
    if problem.bernoulli:
        least, middle, most = np.quantile(instance.probabilities, [0, 0.5, 1])
        yield f"Chances of a sale run from {least:.3f} to {most:.3f}, with a median of {middle:.3f}."
    else:
        yield "The adversary chose both the prior that agents are told, and the true attractions within it."
    for name, units, reward, wanted in itertools.islice(
        zip(problem.resource_names, problem.capacities, problem.top_rewards, demand, strict=True), _MOST_LISTED
    ):
        yield f"  {name}: {units:,} units at up to {reward:.3g} each, with a demand of {wanted:,.0f}"
    if problem.n_resources > _MOST_LISTED:
        yield f"  and {problem.n_resources - _MOST_LISTED:,} more"


def _arrivals(worst: WorstCase, instance: Instance) -> Iterator[str]:
    if not is_ranked(worst.chosen["arrivals"]):
        yield f"Nothing that it tried was clearly worse than arrivals={worst.chosen['arrivals']}."
        return
    phases, problem, market = (
        read_ranked(worst.chosen["arrivals"]),
        instance.problem,
        Market(instance.problem, instance.truth),
    )
    noun = problem.type_noun if market.segmented else "resource"
    if worst.adversary == "market":
        entries = problem.type_names if market.segmented else problem.resource_names
        names = [entries[entry] for entry in getattr(market, f"by_{phases.ranked_by}")]
        yield "The customers, in order:"
    else:
        names = [f"#{rank}" for rank in range(1, market.size + 1)]
        first = _FIRST_RANK[phases.ranked_by if market.segmented else "value"]
        yield f"The customers, in order. {noun.capitalize()} #1 is {first} in that episode."
    told = [_mix(names, rates) if market.segmented else _accepted(names, rates) for rates in phases.rates]
    kept = [
        (text, share)
        for text, share in zip(told, phases.shares / phases.shares.sum(), strict=True)
        if share >= _LEAST_SHOWN
    ]
    for text, alike in itertools.groupby(kept, key=lambda phase: phase[0]):
        yield f"  {sum(share for _, share in alike):4.0%} {text}"


def _mix(names: list[str], rates: Floats) -> str:
    return "are " + _listed(names, rates / rates.sum())


def _accepted(names: list[str], rates: Floats) -> str:
    return "accept " + (_listed(names, rates) or "nothing")


def _listed(names: list[str], rates: Floats) -> str:
    parts = [
        name + f" ({rate:.0%})" * bool(rate < 1 - _LEAST_SHOWN)
        for name, rate in zip(names, rates, strict=True)
        if rate >= _LEAST_SHOWN
    ]
    return ", ".join(parts[:_MOST_LISTED]) + f" and {len(parts) - _MOST_LISTED} more" * (len(parts) > _MOST_LISTED)

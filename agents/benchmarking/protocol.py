"""Version 1 of the benchmark. Any change that could move a score needs a new version."""

import json
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.arrivals.ranked import read_ranked
from ibol_envs.mixed.env import MIXED

from ..adversaries.candidates import Candidate

VERSION = 1
MATCHING, RECOMMENDATION, HOTEL, NETWORK = ENVIRONMENTS = tuple(MIXED)[:4]
SEED = 2**41
PAPER, KNOWN = "IBOL (paper)", "ib-known"
SCORES = MEAN, TENTH, SHIFTED, WORST = "mixed", "worst tenth", "shifted", "worst found"
RESIZED, WORST_HORIZON, SEARCH_EPISODES = "larger", 1_000, 12


class Size(NamedTuple):
    """Episodes on the mixed markets, per shift and per worst market; `budget` is the candidates per search."""

    mixed: int
    shifted: int
    worst: int
    budget: int


FULL, QUICK = Size(1_000, 160, 400, 480), Size(100, 12, 40, 32)

_SINGLE_PRICE = {
    "longer": {"horizon": (8_000, 12_000)},
    "shorter": {"horizon": (200, 600)},
    "steeper": {"reward_ratio": (30, 200), "equal_rewards": 0},
    "rarer": {"level": (0.008, 0.025)},
    "tighter": {"stock": (0.1, 0.3)},
    "looser": {"stock": (5, 12)},
}
_FARES = {"steeper": {"reward_ratio": (8, 40), "equal_rewards": 0}}
SHIFTS: dict[str, dict[str, Any]] = {
    MATCHING: {RESIZED: {"n_resources": 12, "n_arms": 8}, **_SINGLE_PRICE},
    RECOMMENDATION: {RESIZED: {"n_resources": 12, "n_segments": 10}, **_SINGLE_PRICE},
    HOTEL: {
        RESIZED: {"n_rooms": 6, "n_types": 12},
        "longer": {"horizon": (4_000, 6_000)},
        "shorter": {"horizon": (100, 300)},
        **_FARES,
        "rarer": {"level": (0.1, 0.4)},
        "tighter": {"stock": (0.08, 0.25)},
        "looser": {"stock": (4, 10)},
    },
    NETWORK: {
        RESIZED: {"n_spokes": 5},
        **_SINGLE_PRICE,
        **_FARES,
        "rarer": {"level": (0.03, 0.08)},
        "tighter": {"stock": (0.03, 0.08)},
        "looser": {"stock": (2, 6)},
    },
}
"""By environment and name, settings that move one feature of the markets outside the environment's usual range."""


def references(env: str) -> dict[str, str]:
    """The agents that always take part, by label. The paper's algorithm is LazyUCB, or IB-TS on the hotel."""
    return {PAPER: "ibol-ts" if env == HOTEL else "ibol-lazyucb", KNOWN: KNOWN}


def pricing_of(env: str) -> dict[str, Any]:
    """In this version, balancing prices a network's resource by its top fare, unless an agent asks for the ladder."""
    return {"ladder": False} if env == NETWORK else {}


def settings_of(env: str, part: str) -> dict[str, Any]:
    """The settings of one part. It has its own random stream, so no default seed draws its markets."""
    return {**SHIFTS[env].get(part, {}), **pricing_of(env), "stream": f"benchmark {VERSION}, {part}"}


def hard_markets(env: str) -> list[Candidate]:
    """Known hard markets, from `benchmarks/hard_markets.py`. Each search tries them, to depend less on luck."""
    kept = json.loads(resources.files(__package__).joinpath("hard-markets.json").read_bytes())
    return [
        Candidate(read_ranked(market["arrivals"]), np.array(market["genes"])) for market in kept if market["env"] == env
    ]


def short_name(env: str) -> str:
    return env.removeprefix("IBOL").partition("Mixed")[0].lower()

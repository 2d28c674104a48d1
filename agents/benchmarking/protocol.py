"""The versions of the benchmark. Any change that could move a deterministic agent's score needs a new one."""

import hashlib
import json
import unicodedata
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.arrivals.ranked import read_ranked
from ibol_envs.core import checks
from ibol_envs.mixed.env import MIXED

from ..adversaries.candidates import Candidate

VERSION = 2
MATCHING, RECOMMENDATION, HOTEL, NETWORK, CONTEXTUAL = ENVIRONMENTS = tuple(MIXED)
PAPER, KNOWN = "IBOL (paper)", "ib-known"
PAPERS = {HOTEL: "ibol-ts", CONTEXTUAL: "ibol-linucb"}
"""What stands for the paper's algorithm, where that is not `ibol-lazyucb`."""
SCORES = MEAN, TENTH, SHIFTED, WORST = "mixed", "worst tenth", "shifted", "worst found"
RESIZED = LARGER, MANY_LEGS = "larger", "many legs"
"""The shifts whose observations have other sizes."""
LATE, WORST_HORIZON, SEARCH_EPISODES = "late", 1_000, 12
_SEED = 2**41
_JITTER = 0.02
"""How far a key moves each of the uniform numbers that make a known hard market."""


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
_SHIFTS: dict[str, dict[str, Any]] = {
    MATCHING: {LARGER: {"n_resources": 12, "n_arms": 8}, **_SINGLE_PRICE},
    RECOMMENDATION: {LARGER: {"n_resources": 12, "n_segments": 10}, **_SINGLE_PRICE},
    HOTEL: {
        LARGER: {"n_rooms": 6, "n_types": 12},
        "longer": {"horizon": (4_000, 6_000)},
        "shorter": {"horizon": (100, 300)},
        **_FARES,
        "rarer": {"level": (0.1, 0.4)},
        "tighter": {"stock": (0.08, 0.25)},
        "looser": {"stock": (4, 10)},
    },
    NETWORK: {
        LARGER: {"n_spokes": 5},
        **_SINGLE_PRICE,
        **_FARES,
        "rarer": {"level": (0.03, 0.08)},
        "tighter": {"stock": (0.03, 0.08)},
        "looser": {"stock": (2, 6)},
    },
    CONTEXTUAL: {
        LARGER: {"n_resources": 12, "n_features": 16},
        **_SINGLE_PRICE,
        "rarer": {"level": (0.03, 0.15)},
    },
}
_LATE = {"delay": 200, "pending": False}
"""The observation keeps its fields, so that a policy which was trained without a delay can play."""
_MANY_LEGS = {"n_spokes": 10, "horizon": (200, 600), "level": (0.5, 0.95), "stock": (0.2, 1)}
"""Twenty legs, with about a dozen seats each."""


@dataclass(frozen=True)
class Protocol:
    """A version, and the key from which its markets are drawn. Without a key they are the public ones."""

    version: int = VERSION
    key: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "version", checks.whole("version", self.version, 1, VERSION))
        if self.key is not None and not (isinstance(self.key, str) and self.key.strip()):
            raise ValueError(
                f"key must be text that is not blank, not {self.key!r}. Leave it out for the public markets"
            )

    @property
    def environments(self) -> tuple[str, ...]:
        return ENVIRONMENTS[:4] if self.version == 1 else ENVIRONMENTS

    @property
    def seed(self) -> int:
        """That of the episodes and of the searches."""
        return _SEED + (0 if self.key is None else int(self._digest[:15], 16))

    @property
    def _digest(self) -> str:
        """The same for an accented letter, whether the keyboard gives one character or two."""
        text = unicodedata.normalize("NFC", self.key or "")
        return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()

    def shifts(self, env: str) -> dict[str, dict[str, Any]]:
        """By name, settings that move one feature of the markets outside the environment's usual range."""
        if self.version == 1:
            return _SHIFTS[env]
        return _SHIFTS[env] | {LATE: _LATE} | ({MANY_LEGS: _MANY_LEGS} if env == NETWORK else {})

    def pricing(self, env: str) -> dict[str, Any]:
        """In version 1, balancing prices a network's resource by its top fare, unless an agent asks for the ladder."""
        return {"ladder": False} if (self.version, env) == (1, NETWORK) else {}

    def settings(self, env: str, part: str) -> dict[str, Any]:
        """The settings of one part. It has its own random stream, so no default seed draws its markets."""
        stream = f"benchmark {self.version}, {part}" + f", key {self._digest[:32]}" * (self.key is not None)
        return {**self.shifts(env).get(part, {}), **self.pricing(env), "stream": stream}

    def hard_markets(self, env: str) -> list[Candidate]:
        """Known hard markets, from `benchmarks/hard_markets.py`. Each search tries them, to depend less on luck.

        They are public, so a key moves each a little. An entry cannot then know one by its capacities and prices.
        """
        kept = json.loads(resources.files(__package__).joinpath("hard-markets.json").read_bytes())
        rng, starts = np.random.default_rng(self.seed), []
        for market in kept:
            if market["env"] == env and market.get("since", 1) <= self.version:
                uniforms = np.array(market["genes"])
                if self.key is not None:  # Reflected at 0 and 1, where hard markets tend to lie.
                    uniforms = 1.0 - np.abs(1.0 - np.abs(rng.normal(uniforms, _JITTER)))
                starts.append(Candidate(read_ranked(market["arrivals"]), uniforms))
        return starts


def references(env: str) -> dict[str, str]:
    """The agents that always take part, by label."""
    return {PAPER: PAPERS.get(env, "ibol-lazyucb"), KNOWN: KNOWN}


def short_name(env: str) -> str:
    return env.removeprefix("IBOL").partition("Mixed")[0].lower()

"""Every agent × environment × arrival family, with PPO and DQN baselines and each agent's worst sequence found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ibol_envs import ENVIRONMENTS
from ibol_envs.arrivals import ARRIVALS
from ibol_envs.core import checks

from ..adversaries.stress import stress
from ..arena.planning.plan import Cell, Plan, make_env
from ..arena.playing.setup import base_env
from ..arena.reuse.keys import digest, settings_digest
from ..arena.scheduling.workers import each
from ..arena.storage.results import Results
from ..arena.storage.statistics import wider_side
from ..core.extras import require_extra
from ..core.registry import default_agents, make
from ..learned.policy_file import load_policy
from ..reports.tables import TRAINING_NOTE, TRUTH_MARK, TextTable, marked, number
from ..training.run import checkpoint_path
from ..training.training import train

TRAINING_STEPS = {"ppo-mlp": 1_000_000, "dqn": 300_000}
STRESSED = ("IBOLMatching-v0", "IBOLRecommendation-v0")
WORST, OWN, HORIZON_MARK = "worst found", "its own", "†"
_NEED_HORIZON = ("dual-descent", "lp-resolve")
_SEARCH_EPISODES = 4


@dataclass
class Leaderboard:
    """Attributes:
    folder: Keeps the policies, the worst sequences and the results, so that a second run resumes.
    training: Scales `TRAINING_STEPS`. At 0 the PPO and DQN baselines are left out.
    budget: Sequences that the adversary tries per agent. At 0 there is no search.
    settings: For every environment, such as a shorter horizon.
    """

    folder: Path
    envs: Sequence[str]
    episodes: int
    seed: int
    training: float
    training_seeds: int
    budget: int
    settings: Mapping[str, Any]

    def __post_init__(self) -> None:
        checks.all_known("environment", self.envs, ENVIRONMENTS)
        Plan("", [], self.episodes, self.seed)
        checks.whole("training seeds", self.training_seeds, 1, 100)
        if self.budget:
            checks.whole("budget", self.budget, 5, 10**9)
        if checks.number("training", self.training, 0, 1_000):
            require_extra("rl", "training the flat baselines (--training 0 leaves them out)")
        self._problems = {env: base_env(make_env(env, self.settings)).problem for env in self.envs}

    def plan(self, jobs: int) -> Plan:
        """Train and search for whatever the folder lacks, and return the comparisons to run."""
        policies = {env: self._policies(env) for env in self.envs}
        trainings = [(env, *policy, self.settings) for env in self.envs for policy in policies[env].values()]
        each("policies trained", _train, [t for t in trainings if not _is_valid_policy(t[1])], jobs, True)
        cells, searches = [], []
        for env in self.envs:
            blind = {name: name for name in dict.fromkeys(default_agents(self._problems[env]))}
            blind |= {label: f"ppo:path={path}" for label, (path, *_) in policies[env].items()}
            told = {name + HORIZON_MARK: name for name in _NEED_HORIZON}
            for agents, settings in ((blind, {**self.settings}), (told, {**self.settings, "reveal_horizon": True})):
                for family in _families(env):
                    arrivals = {} if family == OWN else {"arrivals": family}
                    cells.append(Cell(env, settings | arrivals, agents, {"env": env, "arrivals": family}))
                for label, spec in agents.items() if env in STRESSED and self.budget else ():
                    path = self._path_for(
                        "worst",
                        f"{env}-{label}",
                        ".csv",
                        make(spec),
                        settings_digest(env, settings),
                        self.budget,
                        self.seed,
                    )
                    searches.append((env, path, spec, settings, self.budget, self.seed))
                    cells.append(
                        Cell(env, settings | {"arrivals": path}, {label: spec}, {"env": env, "arrivals": WORST})
                    )
        each("agents stressed", _search, [s for s in searches if not _is_valid_sequence(s[0], s[1], s[3])], jobs, True)
        return Plan("Leaderboard", cells, self.episodes, self.seed)

    def _policies(self, env: str) -> dict[str, tuple[Path, str, int, int]]:
        problem, policies = self._problems[env], {}
        for algo, usual in TRAINING_STEPS.items():
            steps = math.ceil(usual * self.training)
            if steps and not (algo == "dqn" and problem.bernoulli and problem.action_length > 1):
                for seed in range(self.training_seeds):
                    path = self._path_for(
                        "policies", f"{env}-{algo}-{seed}", ".npz", steps, settings_digest(env, self.settings)
                    )
                    policies[f"{algo} seed {seed}"] = path, algo, steps, seed
        return policies

    def _path_for(self, folder: str, stem: str, suffix: str, *made_from: Any) -> Path:
        """A path whose name holds a digest of `made_from`, so that a changed setting never finds an old file."""
        name = stem.replace(" ", "-").replace(HORIZON_MARK, "")
        return self.folder / folder / f"{name}-{digest(*made_from, files={})[:8]}{suffix}"


def _families(env: str) -> list[str]:
    kind = ENVIRONMENTS[env]
    return [*kind.own_arrivals, *ARRIVALS] if "arrivals" in kind.defaults() else [OWN]


def _is_valid_policy(path: Path) -> bool:
    """Whether the policy file exists and loads. If not, it is trained again."""
    try:
        load_policy(path)
    except ValueError:
        return False
    return True


def _is_valid_sequence(env: str, path: Path, settings: Mapping[str, Any]) -> bool:
    """Whether the arrivals file loads and fills the horizon. A file cut at a line's end would otherwise pass."""
    horizon = base_env(make_env(env, settings)).scenario.arrivals.longest
    try:
        make_env(env, {**settings, "arrivals": path, "horizon": horizon})
    except ValueError:
        return False
    return True


def _train(env: str, path: Path, algo: str, steps: int, seed: int, settings: Mapping[str, Any]) -> None:
    unfinished = path.with_suffix(".unfinished")
    arrivals = {} if _families(env) == [OWN] else {"arrivals": "iid"}
    train(
        env,
        unfinished,
        algo=algo,
        steps=steps,
        seed=seed,
        env_kwargs={**settings, **arrivals},
        checkpoints=1,
        eval_episodes=2,
    )
    unfinished.replace(path)
    checkpoint_path(unfinished).unlink()


def _search(env: str, path: Path, agent: str, settings: Mapping[str, Any], budget: int, seed: int) -> None:
    found = stress(
        env, agent, settings, budget=budget, search_episodes=_SEARCH_EPISODES, episodes=1, seed=seed, progress=False
    )
    found.save(path)


def leaderboard_tables(results: Results) -> list[TextTable]:
    """A table per environment, in percent of OPT, ordered by each agent's worst named family."""
    scores: dict[str, dict[str, dict[str, Mapping[Any, Any]]]] = {}
    for cell in results.cells:
        for agent, score in cell.summary().to_dict("index").items():
            scores.setdefault(cell.env, {}).setdefault(marked(cell, str(agent)), {})[cell.labels["arrivals"]] = score
    tables = []
    for env, agents in scores.items():
        families = list(dict.fromkeys(family for row in agents.values() for family in row))
        lowest = {agent: min(row[f]["ratio"] for f in row if f != WORST) for agent, row in agents.items()}
        rows = []
        for agent in sorted(agents, key=lambda agent: -lowest[agent]):
            row = agents[agent]
            margins = {f: wider_side(row[f]["ratio"], row[f]["low"], row[f]["high"]) for f in families}
            entries = [f"{number(100 * row[f]['ratio'], '.1f')} ±{number(100 * margins[f], '.1f')}" for f in families]
            rows.append(
                [
                    agent,
                    *entries,
                    *([number(100 * (row["iid"]["ratio"] - lowest[agent]), ".1f")] if "iid" in row else []),
                ]
            )
        header = ["agent", *families, *(["drop from iid"] if "iid" in families else [])]
        note = f"Percent of OPT, 95% interval. {TRUTH_MARK} is given the truth, {HORIZON_MARK} the horizon."
        tables.append(TextTable(env, header, rows, [note, f"{TRAINING_NOTE}."]))
    return tables

"""What every trainer shares: the options of a run, its learning curve, and the files that it leaves."""

import functools
import json
import os
import shlex
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ibol_envs import DataWarning
from ibol_envs.kernels.arrays import Array
from ibol_envs.reading.files import FilePath

from ..arena.comparing import compare
from ..arena.planning.plan import describe_value, make_env
from ..arena.playing.setup import EnvSetup
from ..arena.reuse.keys import digest, settings_digest
from ..learned.loading import policy_agent
from ..learned.policy_file import PolicyFile, as_policy, unpack

_VALIDATION_SEED = 4_000
"""Learning curves use their own episodes, so that choosing by them leaves the default seeds untouched."""


@dataclass
class LearningCurve:
    """The policy's ratio to OPT with its 95% interval as training goes, and the same episodes' ratios of references."""

    references: dict[str, float]
    points: list[dict[str, float]] = field(default_factory=list)
    episodes: int = 0


def checkpoint_path(out: FilePath) -> Path:
    return Path(f"{os.fspath(out)}.checkpoint")


def _alike(stored: Any, ours: Any) -> bool:
    return json.dumps(stored, sort_keys=True) == json.dumps(ours, sort_keys=True)


@dataclass
class Run:
    """The checked arguments of `train`.

    Attributes:
        setup: The environment of the learning curve.
        trained_on: That one, or else its variants.
        with_index: The policy in the file `keep_index`, if there is one.
    """

    env: str
    out: FilePath
    algo: str
    steps: int
    seed: int
    settings: Mapping[str, Any]
    checkpoints: int
    eval_episodes: int
    keep_best: bool
    jobs: int
    variants: Sequence[Mapping[str, Any]] = ()
    keep_index: FilePath | None = None

    def __post_init__(self) -> None:
        self.setup = EnvSetup(lambda: make_env(self.env, self.settings))
        self.problem = self.setup.scenario.problem
        self._facts: dict[str, Any] = {
            "env": self.env,
            "algo": self.algo,
            "seed": self.seed,
            "settings": describe_value(self.settings),
        }
        self._facts |= {
            "variants": describe_value(self.variants) or None,
            "keep_index": describe_value(self.keep_index),
        }
        self.with_index = None if self.keep_index is None else as_policy(self.keep_index)
        each = [{**self.settings, **variant} for variant in self.variants]
        self.trained_on = [EnvSetup(functools.partial(make_env, self.env, one)) for one in each] or [self.setup]
        inputs = "".join(settings_digest(self.env, one) for one in (self.settings, *each))
        inputs += digest(self.with_index.arrays, files={}) if self.with_index else ""
        self.identity = self._facts | {"inputs": inputs}

    def new_curve(self, rival: str) -> LearningCurve:
        ratios = self._score([rival, "random"])["ratio"]
        return LearningCurve({str(name): ratio for name, ratio in ratios.items()}, episodes=self.eval_episodes)

    def resume(self, saved: Mapping[str, Any], version: int) -> LearningCurve:
        """Take up a checkpoint's curve. All its points must be on the same episodes."""
        theirs = saved.get("run")
        if saved.get("version") != version or not isinstance(theirs, dict):
            self.refuse_checkpoint()
        if differing := [key for key, ours in self.identity.items() if not _alike(theirs.get(key), ours)]:
            facts = {key: theirs.get(key) for key in differing if key != "inputs"}
            self.refuse_checkpoint(facts or "the contents of a file or a table in its settings have changed")
        curve = LearningCurve(**saved["curve"])
        if curve.episodes not in (0, self.eval_episodes):
            warnings.warn(f"the checkpoint's curve keeps its {curve.episodes} episodes", DataWarning, stacklevel=2)
            self.eval_episodes = curve.episodes
        self.steps = max(self.steps, int(curve.points[-1]["steps"]))
        return curve

    def is_due(self, curve: LearningCurve, steps: int) -> bool:
        """Whether it is time for a checkpoint."""
        interval = -(-self.steps // self.checkpoints)
        return not curve.points or steps >= (curve.points[-1]["steps"] // interval + 1) * interval

    def policy(self, steps: int, arrays: dict[str, Array], **header: Any) -> PolicyFile:
        return PolicyFile(self._facts | {"steps": steps, "command": self._command()} | header, arrays)

    def record(self, curve: LearningCurve, policy: PolicyFile) -> None:
        """Put the policy on the curve, and write it unless a better one is to be kept."""
        points, steps = curve.points, policy.header["steps"]
        if not points or points[-1]["steps"] < steps:
            row = self._score({"policy": policy_agent(policy)}).iloc[0]
            points.append({"steps": steps, **{key: float(row[key]) for key in ("ratio", "low", "high")}})
        kept = self.kept(curve) if len(points) > 1 else None
        if not (kept and (kept is points[-1] or (self.keep_best and kept["ratio"] > points[-1]["ratio"]))):
            policy.save(self.out)

    def kept(self, curve: LearningCurve) -> dict[str, float] | None:
        """The point of the policy that is in the file, if that is one of this run's."""
        header = unpack(Path(self.out).read_bytes())[0] if Path(self.out).exists() else {}
        ours = all(_alike(header.get(key), fact) for key, fact in self._facts.items())
        return next((point for point in curve.points if ours and point["steps"] == header["steps"]), None)

    def first_seed(self, done: int) -> int:
        """Episodes get seeds past 2³², which `compare` never uses, and new ones for each stage of training."""
        return 2**32 + int(np.random.SeedSequence([self.seed, done]).generate_state(1, np.uint64)[0] >> 2)

    def refuse_checkpoint(self, of_run: Any = None) -> NoReturn:
        fault = f"belongs to another run: {of_run}" if of_run else f"is not a readable checkpoint of {self.algo}"
        raise ValueError(
            f"{checkpoint_path(self.out)} {fault}. Choose another --out, or delete the checkpoint to start again"
        ) from None

    def _score(self, agents: Any) -> pd.DataFrame:
        episodes, seed = self.eval_episodes, _VALIDATION_SEED
        return compare(self.env, agents, episodes, seed, self.settings, progress=False).summary()

    def _command(self) -> str:
        words = ["ibol", "train", self.env, "--algo", self.algo, "--seed", self.seed, "--steps", self.steps]
        if self.keep_best:
            words += ["--checkpoints", self.checkpoints, "--eval-episodes", self.eval_episodes, "--keep-best"]
        for key, value in self._facts["settings"].items():
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            words += ["--set", f"{key}={text}"]
        for variant in self._facts["variants"] or ():
            words += ["--variant", json.dumps(variant, separators=(",", ":"))]
        words += [] if self.keep_index is None else ["--keep-index", self._facts["keep_index"]]
        return shlex.join(map(str, [*words, "--out", "policy.npz"]))

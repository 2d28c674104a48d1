"""Trains `ibol-learned` by CMA-ES. The learner sees only what each candidate sold."""

import io
import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ibol_envs import Instance, optimum
from ibol_envs.kernels.arrays import Floats
from ibol_envs.reading.files import write_atomically

from ..arena.playing.episode import cut_to
from ..arena.playing.setup import EnvSetup
from ..learned.bonus import LearnedLinUCB
from ..learned.index import LearnedIndex
from ..learned.loading import learned_agent
from ..learned.parts import LearnedPart
from ..learned.policy_file import PolicyFile, unpack
from ..learned.potential import LearnedPotential
from .candidates import Candidates
from .run import LearningCurve, Run, checkpoint_path

_CHECKPOINT_VERSION = 1
_POPULATION, _CUSTOMERS, _MARKETS = 32, 160_000, (8, 256)
"""A generation's candidates each serve about this many customers, in a number of markets within this range."""
_STEP, _LEAST_STEP = 0.1, 0.07
_CAUTION = 1.5
"""A mixed market scores its ratio to OPT less this times its squared shortfall, since greed is good on average."""
_MEMORY = 6
"""The policy is a mean of the search's centres over about the last sixth of the generations, which has less noise."""


def steps_a_generation(run: Run) -> int:
    return _POPULATION * _markets(run) * _horizon(run)


def _horizon(run: Run) -> int:
    return round(np.mean([min(setup.scenario.arrivals.typical_horizon, setup.limit) for setup in run.trained_on]))


def _markets(run: Run) -> int:
    """As many of each variant."""
    return -(-int(np.clip(_CUSTOMERS // _horizon(run), *_MARKETS)) // len(run.trained_on)) * len(run.trained_on)


class _Evolution:
    """Attributes:
    scores: Each generation's. With the seed they are the whole state, so a checkpoint needs no pickle.
    """

    def __init__(self, parts: Sequence[type[LearnedPart]], seed: int) -> None:
        with warnings.catch_warnings(action="ignore"):
            import cma

        rng = np.random.default_rng(seed)
        self.weights = np.concatenate([part.shape.untrained(rng)[part.shape.used()] for part in parts])
        self.scores: list[Floats] = []
        # Scores are too noisy to adapt the overall step, or a full covariance. Mirrored pairs cancel some noise.
        options = {"popsize": _POPULATION, "CMA_diagonal": True, "AdaptSigma": False, "minstd": _LEAST_STEP}
        options |= {"CMA_mirrors": _POPULATION // 2, "CMA_mirrormethod": 0, "verbose": -9}
        drawing = {"seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
        self._strategy = cma.CMAEvolutionStrategy(self.weights, _STEP, options | drawing)

    def advance(self, score: Callable[[Floats], Floats]) -> None:
        # cma draws from the global generator too, to no effect on the search.
        users = np.random.get_state()  # noqa: NPY002
        candidates = self._strategy.ask()
        np.random.set_state(users)  # noqa: NPY002
        self.scores.append(score(np.array(candidates)))
        self._strategy.tell(candidates, (-self.scores[-1]).tolist())
        self.weights = self.weights + (self._strategy.mean - self.weights) * _MEMORY / (_MEMORY + len(self.scores) - 1)


def _arrays(parts: Sequence[type[LearnedPart]], kept: Mapping[str, Floats], vectors: Floats) -> dict[str, Floats]:
    """Each part's weights, for a vector or for rows of them. Those in `kept` are not searched."""
    arrays, start = {role: np.tile(array, (*vectors.shape[:-1], 1, 1)) for role, array in kept.items()}, 0
    for part in parts:
        used = part.shape.used()
        arrays[part.role] = np.zeros((*vectors.shape[:-1], *used.shape))
        arrays[part.role][..., used], start = vectors[..., start : start + used.sum()], start + used.sum()
    return arrays


def evolve(run: Run, on_progress: Callable[[int, LearningCurve], None]) -> LearningCurve:
    if not all(setup.plain for setup in run.trained_on):
        raise ValueError(f"cma plays in the compiled loop, so it cannot follow the wrappers or own step of {run.env}")
    index = LearnedLinUCB if run.problem.has_features else LearnedIndex
    kept = {index.role: index(run.with_index).weights_for(run.problem)[0]} if run.with_index else {}
    parts = [part for part in (LearnedPotential, index) if part.role not in kept]
    search, stride, ladder = _Evolution(parts, run.seed), steps_a_generation(run), _uses_ladder(run)
    markets_differ = len(run.trained_on) > 1 or run.setup.scenario.varies

    def policy() -> PolicyFile:
        facts = {"family": run.problem.name, "timed": run.problem.horizon is not None, "ladder": ladder}
        return run.policy(len(search.scores) * stride, _arrays(parts, kept, search.weights), **facts)

    def play(weights: dict[str, Floats], setups: list[EnvSetup], instances: list[Instance]) -> list[Floats]:
        customers = list(map(EnvSetup.customers, setups, instances))
        earned = list(map(Candidates(untrained, weights, markets_differ).revenues, instances, customers))
        if not markets_differ:
            return earned
        optima = (optimum(cut).value or np.inf for cut in map(cut_to, instances, customers))
        ratios = [revenue / best for revenue, best in zip(earned, optima, strict=True)]
        return [ratio - _CAUTION * np.maximum(1.0 - ratio, 0.0) ** 2 for ratio in ratios]

    def score(vectors: Floats) -> Floats:
        weights, first, played = _arrays(parts, kept, vectors), run.first_seed(len(search.scores)), []
        for some in np.array_split(np.arange(_markets(run)), min(_markets(run), 4 * run.jobs)):
            setups = [run.trained_on[number % len(run.trained_on)] for number in some]
            drawn = [setup.scenario.replay(first + int(number)) for setup, number in zip(setups, some, strict=True)]
            played.append(threads.submit(play, weights, setups, drawn))
        mean: Floats = np.mean([row for future in played for row in future.result()], axis=0)
        return mean

    def save() -> None:
        run.record(curve, policy())
        header = {"version": _CHECKPOINT_VERSION, "run": run.identity, "curve": vars(curve), "ladder": ladder}
        np.savez(buffer := io.BytesIO(), header=json.dumps(header), scores=search.scores, weights=search.weights)
        write_atomically(checkpoint_path(run.out), buffer.getvalue())

    untrained = policy()
    for setup in (run.setup, *run.trained_on):
        learned_agent(untrained).reset(setup.scenario.problem, 0)  # It refuses what it cannot play.
    rival = "ibol-linucb" if run.problem.has_features else "ibol-pooled" if run.problem.bernoulli else "ibol-ts"
    curve = _resume(run, search) or run.new_curve(rival)
    if np.isnan(curve.references["random"]):
        raise ValueError(f"OPT is 0 in {run.env} with these settings, so there is nothing to learn. Check its stock")
    threads = ThreadPoolExecutor(run.jobs)
    try:
        while (done := len(search.scores) * stride) < run.steps:
            if run.is_due(curve, done):
                save()
            on_progress(done, curve)
            search.advance(score)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
    save()
    on_progress(done, curve)
    return curve


def _uses_ladder(run: Run) -> bool:
    """A run that began on a network's top fares, as those of release 0.1 did, must go on with them."""
    if (path := checkpoint_path(run.out)).exists():
        return bool(unpack(path.read_bytes())[0].get("ladder"))
    return bool(getattr(run.problem, "ladder", False))


def _resume(run: Run, search: _Evolution) -> LearningCurve | None:
    """Take the search through the checkpoint's generations, if there is one."""
    if not (path := checkpoint_path(run.out)).exists():
        return None
    header, arrays = unpack(path.read_bytes())
    if arrays.keys() != {"scores", "weights"}:
        run.refuse_checkpoint()
    curve = run.resume(header, _CHECKPOINT_VERSION)
    for told in arrays["scores"]:
        search.advance(lambda _: told)  # noqa: B023
    if not np.allclose(search.weights, arrays["weights"]):
        run.refuse_checkpoint("one with other versions of cma or NumPy")
    return curve

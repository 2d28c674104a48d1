"""`train`: it checks a run's options, and hands them to the algorithm's trainer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ibol_envs.core import checks
from ibol_envs.reading.files import FilePath, check_writable_file

from ..arena.scheduling.workers import count_jobs
from ..core.extras import require_extra
from ..learned.loading import ALGORITHMS
from ..learned.parts import CMA
from .run import LearningCurve, Run


class _Usual(int):
    """A default that can be told from the same number given."""


USUAL_STEPS, _USUAL_GENERATIONS = _Usual(1_000_000), 100


def train(
    env: str,
    out: FilePath,
    *,
    algo: str = "ppo",
    steps: int = USUAL_STEPS,
    seed: int = 0,
    env_kwargs: Mapping[str, Any] | None = None,
    checkpoints: int = 10,
    eval_episodes: int = 50,
    keep_best: bool = False,
    on_progress: Callable[[int, LearningCurve], None] | None = None,
    jobs: int = -1,
    variants: Sequence[Mapping[str, Any]] = (),
    keep_index: FilePath | None = None,
) -> LearningCurve:
    """Train a policy and write it to `out`. A checkpoint beside `out` is resumed.

    Args:
        algo: "cma" for `ibol-learned:path=`. For `ppo:path=`, "ppo" (the shared network), "ppo-mlp", "dqn" or
            "recurrent-ppo".
        steps: The customers to serve, counting those of the checkpoint, rounded up to whole rollouts or generations.
            With "cma" the default is 100 generations' worth.
        checkpoints: How many times to evaluate and save on the way.
        keep_best: Leave in `out` the checkpoint that scored best on the curve, not the last.
        on_progress: Called often with the steps done and the curve so far.
        jobs: How many cores "cma" uses; -1 for all. The policy does not depend on it.
        variants: For "cma", several sets of further settings, such as other sizes. It trains on as many markets of
            each. The curve is of `env_kwargs` alone.
        keep_index: For "cma", a policy file whose index is kept as it is. Only the potential is trained.
    """
    progress = on_progress or (lambda done, curve: None)
    options = checkpoints, eval_episodes, keep_best, jobs, variants, keep_index
    return start(plan_run(env, out, algo, steps, seed, env_kwargs, *options), progress)


def plan_run(
    env: str,
    out: FilePath,
    algo: str,
    steps: float,
    seed: int,
    settings: Mapping[str, Any] | None,
    checkpoints: int,
    eval_episodes: int,
    keep_best: bool,
    jobs: int,
    variants: Sequence[Mapping[str, Any]] = (),
    keep_index: FilePath | None = None,
) -> Run:
    require_extra("rl", "ibol train", ["cma"] if checks.one_of("algo", algo, ALGORITHMS) == CMA else None)
    if not isinstance(variants, list | tuple) or not all(isinstance(variant, Mapping) for variant in variants):
        raise ValueError(f'each variant must map settings to values, as {{"n_spokes": 8}} does. Got {variants!r:.80}')
    if (variants or keep_index is not None) and algo != CMA:
        raise ValueError(f"only --algo {CMA} takes variants, or an index to keep. Leave them out for {algo}")
    run = Run(
        env=env,
        out=out,
        algo=algo,
        steps=checks.whole("steps", steps, 1, 10**15),
        seed=checks.whole("seed", seed, 0, 2**32 - 1),
        settings=dict(settings or {}),
        checkpoints=checks.whole("checkpoints", checkpoints, 1, 10**6),
        eval_episodes=checks.whole("eval_episodes", eval_episodes, 1, 10**6),
        keep_best=keep_best,
        jobs=count_jobs(jobs),
        variants=variants,
        keep_index=keep_index,
    )
    if algo == CMA and steps is USUAL_STEPS:
        from .evolution import steps_a_generation

        run.steps = _USUAL_GENERATIONS * steps_a_generation(run)
    return run


def start(run: Run, on_progress: Callable[[int, LearningCurve], None]) -> LearningCurve:
    check_writable_file("out", run.out)
    if run.algo == CMA:
        from .evolution import evolve

        return evolve(run, on_progress)
    from .gradient import descend

    return descend(run, on_progress)

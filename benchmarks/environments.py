"""Steps of the single and vector environments, with their resets, against CartPole's."""

import importlib.util
import itertools
from functools import partial

import gymnasium as gym
import numpy as np
from measuring import Result, in_turn

from ibol_envs.mixed.env import MIXED


def stepping(env, steps):
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]
    resets_itself = isinstance(env, gym.vector.VectorEnv)

    def run():
        for action in itertools.islice(itertools.cycle(actions), steps):
            _, _, terminated, truncated, _ = env.step(action)
            if not resets_itself and (terminated or truncated):
                env.reset()

    return run


def single():
    for env_id, target in [("IBOLMatching-v0", 1.5), ("IBOLHotel-v0", 1)]:
        ours, cartpole = in_turn(*(stepping(gym.make(name), 50_000) for name in (env_id, "CartPole-v1")))
        yield Result(
            f"`{env_id}` against `CartPole-v1`", cartpole / ours, "×", f"{ours * 20:.1f} µs a step", at_least=target
        )


def vector():
    # The native environment runs a whole episode, so that its resets are counted.
    cases = [
        ("IBOLMatching-v0", "vector_entry_point", 10_001),
        ("IBOLMatching-v0", "sync", 20),
        ("CartPole-v1", "vector_entry_point", 5_000),
    ]
    times = in_turn(*(stepping(gym.make_vec(name, 1024, mode), steps) for name, mode, steps in cases), rounds=3)
    ours, sync, cartpole = (took / steps for took, (*_, steps) in zip(times, cases, strict=True))
    detail = f"{1024 / ours / 1e6:.1f} million steps a second"
    yield Result("1,024 matching environments against `SyncVectorEnv`", sync / ours, "×", detail, at_least=25)
    yield Result("The same against CartPole's native vector environment", cartpole / ours, "×", at_least=0.5)


def resets():
    names = {"IBOLMatching-v0": 0.2, "IBOLHotel-v0": 0.3}
    runs = [stepping(gym.make_vec(name, 1024, horizon=100), 1010) for name in names]
    *times, cartpole = in_turn(*runs, stepping(gym.make_vec("CartPole-v1", 1024, "vector_entry_point"), 1010))
    for (name, target), took in zip(names.items(), times, strict=True):
        measure, detail = f"1,024 of `{name}`, horizon 100, against CartPole's", f"{1.034 / took:.1f} million a second"
        yield Result(measure, cartpole / took, "×", detail, at_least=target)


def mixed():
    """The lowest over horizons that are short, uneven and long."""
    shapes = {"single": (gym.make, 4000), "1,024": (partial(gym.make_vec, num_envs=1024), 1010)}
    for (name, fixed), (shape, (make, steps)) in itertools.product(MIXED.items(), shapes.items()):
        ratios = {}
        for horizon in (100, (50, 150), 1000):
            ours, theirs = in_turn(*(stepping(make(env, horizon=horizon), steps) for env in (name, fixed)), rounds=3)
            ratios[horizon] = theirs / ours
        detail = ", ".join(f"{ratio:.2f} at {horizon}" for horizon, ratio in ratios.items())
        yield Result(f"`{name}` against its fixed version, {shape}", min(ratios.values()), "×", detail, at_least=0.5)


def peer():
    """Beside EnvPool, where it has been installed by hand. It is no dependency."""
    if not importlib.util.find_spec("envpool"):
        return
    import envpool

    def random_steps(env):
        env.reset()
        actions = np.random.default_rng(0).integers(2, size=(100, 1024), dtype=np.int32)
        return lambda: [env.step(action) for action in actions]

    ours, theirs = (
        gym.make_vec("IBOLMatching-v0", 1024, horizon=100),
        envpool.make("CartPole-v1", "gymnasium", num_envs=1024),
    )
    took, pooled = in_turn(stepping(ours, 101), random_steps(theirs))
    sizes = gym.spaces.flatdim(ours.single_observation_space), theirs.observation_space.shape[-1]
    detail = f"{0.1024 / took:.1f} million steps a second with {sizes[0]} numbers observed, "
    detail += f"against {0.1024 / pooled:.1f} with {sizes[1]}"
    yield Result(f"Matching, horizon 100, against EnvPool {envpool.__version__}'s CartPole", pooled / took, "×", detail)

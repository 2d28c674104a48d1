"""Customers with features: LinUCB beside other libraries, the vector environment, OPT and a regressor.

Vowpal Wabbit and mabwiser are no dependencies. Their rows appear after `pip install vowpalwabbit mabwiser`.
"""

import importlib.util
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from environments import stepping
from measuring import Result, in_new_process, in_turn, seconds

import ibol_agents
import ibol_envs

CONTEXTUAL, RECOMMENDATION = "IBOLContextual-v0", "IBOLRecommendation-v0"
CUSTOMERS = 2_000
SHUTTLE = Path(__file__).parents[2] / "shared" / "data" / "shuttle.csv.gz"


def _vowpal_wabbit(features, answers):
    """Its lines of text are written beforehand, so only `predict` and `learn` are timed."""
    import vowpalwabbit

    lines = ["| " + " ".join(f"x{j}:{value:.5f}" for j, value in enumerate(row)) for row in features]
    luck = np.random.default_rng(0).random(len(lines)).tolist()

    def run():
        learner = vowpalwabbit.Workspace(f"--cb_explore {answers.shape[1]} --epsilon 0.05 --quiet")
        for line, answer, left in zip(lines, answers.tolist(), luck, strict=True):
            for action, chance in enumerate(learner.predict(line)):  # noqa: B007
                if (left := left - chance) < 0:
                    break
            learner.learn(f"{action + 1}:{-answer[action]}:{chance} {line}")

    return run


def _mabwiser(features, answers):
    from mabwiser.mab import MAB, LearningPolicy

    def run():
        learner = MAB(list(range(answers.shape[1])), LearningPolicy.LinUCB(alpha=0.5))
        learner.fit([0], [0], features[:1])
        for row, answer in zip(features[:, None], answers, strict=True):
            action = learner.predict(row)
            learner.partial_fit([action], [answer[action]], row)

    return run


def _own_loop():
    """`act` and `update` alone, on the observations and answers of an episode that was played beforehand."""
    env, agent, steps = gym.make(CONTEXTUAL), ibol_agents.make("ibol-linucb"), []
    (observation, _), problem = env.reset(seed=0), env.unwrapped.problem
    agent.reset(problem, 0)
    for _ in range(CUSTOMERS):
        following, *_, info = env.step(action := agent.act(observation))
        agent.update(observation, action, info["outcome"])
        steps.append((observation, info["outcome"]))
        observation = following

    def run():
        agent.reset(problem, 0)
        for observation, outcome in steps:
            agent.update(observation, agent.act(observation), outcome)

    return run


def _in_compare(episodes, horizon):
    """Seconds a customer in `compare`, less the time that OPT takes for the same episodes."""
    settings = {"horizon": horizon}
    run = partial(ibol_agents.compare, CONTEXTUAL, ["ibol-linucb"], episodes, env_kwargs=settings, progress=False)
    instances = list(map(gym.make(CONTEXTUAL, **settings).unwrapped.scenario.replay, run().episodes["seed"].tolist()))
    whole, solving = in_turn(run, lambda: list(map(ibol_envs.optimum, instances)))
    return (whole - solving) / episodes / horizon


def linucb():
    instance = gym.make(CONTEXTUAL).unwrapped.scenario.replay(0)
    answers = (np.random.default_rng(0).random((CUSTOMERS, 1)) < instance.probabilities).astype(int)
    peers = {"vowpalwabbit": ("Vowpal Wabbit", _vowpal_wabbit, 30), "mabwiser": ("mabwiser's LinUCB", _mabwiser, 500)}
    ours = {horizon: _in_compare(400_000 // horizon, horizon) for horizon in (CUSTOMERS, 100_000)}
    for horizon, took in ours.items():
        yield Result(f"`ibol-linucb` in `compare` without OPT, {horizon:,} customers", took * 1e9, " ns", "a customer")
    for module, (name, loop, target) in peers.items():
        if importlib.util.find_spec(module):
            theirs, own = (took / CUSTOMERS for took in in_turn(loop(instance.contexts, answers), _own_loop()))
            detail = f"{theirs / ours[100_000]:.0f}× at 100,000. It takes {theirs * 1e6:.0f} µs"
            yield Result(f"The first against {name}", theirs / ours[CUSTOMERS], "×", detail, at_least=target)
            if module == "vowpalwabbit":
                yield Result(
                    f"`act` and `update` against {name}'s pair", theirs / own, "×", f"{own * 1e6:.1f} µs", at_least=2
                )


def features():
    # Each runs whole episodes, so that its resets are counted.
    for horizon, steps in ((None, 10_005), (100, 1_010)):
        runs = (stepping(gym.make_vec(name, 1024, horizon=horizon), steps) for name in (CONTEXTUAL, RECOMMENDATION))
        ours, theirs = in_turn(*runs, rounds=3)
        measure = f"1,024 of `{CONTEXTUAL}` against recommendation's, " + ("horizon 100" if horizon else "by default")
        yield Result(
            measure, theirs / ours, "×", f"{1024 * steps / ours / 1e6:.1f} million steps a second", at_least=0.2
        )
    for charge in ("sale", "offer"):
        instances = list(map(gym.make(CONTEXTUAL, charge=charge).unwrapped.scenario.replay, range(20)))
        slowest = max(in_turn(*(partial(ibol_envs.optimum, instance) for instance in instances), rounds=3))
        yield Result(
            f"OPT of the slowest of 20 default episodes, charged by {charge}", slowest * 1e3, " ms", at_most=30
        )
        settings = f"horizon=10**6, n_resources=10, charge={charge!r}"
        script = f"import ibol_envs as e; e.optimum(e.ContextualEnv({settings}).scenario.replay(0))"
        took, peak = in_new_process("-c", script)
        yield Result("The same for 1,000,000 customers × 10 products, in a new process", took, " s", at_most=20)
        yield Result("Its peak memory", peak, " MB", at_most=1000)


def regressor():
    """On Shuttle, where that lies beside the checkout as the tests expect it."""
    if SHUTTLE.exists():
        from sklearn.ensemble import ExtraTreesRegressor

        market = {"customers": SHUTTLE, "label": "Class", "order": "shuffled", "horizon": 10_000}
        trees = ibol_agents.IBOL(oracle=ibol_agents.Regression(ExtraTreesRegressor()))
        took = seconds(partial(ibol_agents.compare, CONTEXTUAL, [trees], 1, env_kwargs=market, progress=False))
        yield Result("`Regression` with 100 extra trees, on 10,000 rows of Shuttle", took, " s", at_most=30)

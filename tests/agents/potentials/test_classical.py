"""EMSR-b and the Bayes selector: a textbook's figures, another LP solver, and the exact dynamic programme."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import MATCHING, NETWORK, revenue, steps

from ibol_agents import make
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.potentials.emsr import marginal_revenue

FARES = np.array([100.0, 250.0, 600.0])
STEADY = np.tile([0.45, 0.2, 0.1], (120, 1))
LOW_FARES_FIRST = np.repeat([[0.9, 0, 0], [0.1, 0.6, 0], [0, 0.1, 0.35]], 40, axis=0)


@pytest.mark.parametrize(
    ("fares", "published"), [([1050, 567, 534, 520], [16.7, 50.9, 83.1]), ([1050, 950, 699, 520], [9.8, 53.2, 96.8])]
)
def test_the_protection_levels_are_the_textbooks(fares, published):
    """The two examples in section 2.2 of Talluri and van Ryzin, The Theory and Practice of Revenue Management.

    They are given to a tenth of a seat, and not always rounded to the nearest.
    """
    means, deviations = np.array([17.3, 45.1, 39.6]), np.array([5.8, 15.0, 13.2])
    for j, level in enumerate(published, 1):
        dearer = means[:j].sum(), (deviations[:j] ** 2).sum(), means[:j] @ fares[:j]
        assert marginal_revenue(*dearer, level + 0.1) < fares[j] < marginal_revenue(*dearer, level - 0.1)


def one_leg(rates, seats, folder):
    """As an airline file, whose periods are the forecast."""
    lines = [len(rates), 1, f"1 0 {seats}", len(FARES), *(f"1 0 {j} {fare}" for j, fare in enumerate(FARES))]
    lines += ["\t".join([str(t), *(f"[ 1 0 {j} ]\t{p}" for j, p in enumerate(row))]) for t, row in enumerate(rates)]
    (folder / "leg.txt").write_text("\n".join(map(str, lines)) + "\n")
    return gym.make(NETWORK, offers=str(folder / "leg.txt"), reveal_horizon=True)


def expected_revenue(rates, seats, accepts=None):
    """By backward induction: of the policy that accepts where `accepts[t, seats left − 1, class]`, or of the best."""
    values = np.zeros(seats + 1)
    for t in reversed(range(len(rates))):
        margins = FARES - np.diff(values)[:, None]
        values[1:] += (margins * (margins > 0 if accepts is None else accepts[t])) @ rates[t]
    return values[-1]


def decisions(env, name, horizon, seats):
    """The agent's whole policy, from one agent for each stock and class. Refusals keep that stock."""
    env.reset(seed=0)
    problem, accepts = env.unwrapped.problem, np.zeros((horizon, seats, len(FARES)), bool)
    for left, kind in np.ndindex(accepts.shape[1:]):
        agent, observation = make(name), problem.observation(kind, [left + 1])
        agent.reset(problem, 0)
        agent.reveal(env.unwrapped.instance)
        accepts[:, left, kind] = [agent.act(observation) == 0 for _ in range(horizon)]
    return accepts


@pytest.mark.parametrize("name", ["emsr-b", "bayes-selector"])
@pytest.mark.parametrize("rates", [STEADY, LOW_FARES_FIRST], ids=["steady", "low fares first"])
def test_on_one_leg_each_is_close_to_the_dynamic_programme(name, rates, tmp_path):
    accepts = decisions(one_leg(rates, 40, tmp_path), name, len(rates), 40)
    best = expected_revenue(rates, 40)
    assert expected_revenue(rates, 40, np.ones_like(accepts)) < 0.8 * best
    assert 0.98 * best < expected_revenue(rates, 40, accepts) <= best


def test_emsr_b_protects_the_nearest_whole_number_of_seats(tmp_path):
    accepts = decisions(one_leg(LOW_FARES_FIRST, 45, tmp_path), "emsr-b", 120, 45)
    for t, kind in [(0, 0), (0, 1), (55, 0), (55, 1), (100, 1), (100, 2)]:
        dearer = LOW_FARES_FIRST[t:, kind + 1 :]
        level = 0
        if mean := dearer.sum():
            fare = dearer.sum(axis=0) @ FARES[kind + 1 :] / mean
            level = stats.norm.isf(FARES[kind] / fare, mean, np.sqrt((dearer * (1 - dearer)).sum()))
        assert accepts[t, :, kind].tolist() == [left > round(level) for left in range(1, 46)]


def test_emsr_b_splits_a_fare_evenly_over_its_legs():
    def accepts_through(fare):
        rows = [("through", "trip", leg, fare) for leg in "AB"] + [("local", "trip", "A", 100)]
        offers = pd.DataFrame(rows, columns=["type", "offer", "resource", "reward"])
        env = gym.make(NETWORK, offers=offers, capacity={"A": 5, "B": 500}, horizon=100, reveal_horizon=True)
        (agent := make("emsr-b")).reset(problem := env.unwrapped.problem, 0)
        agent.reveal(env.unwrapped.scenario.replay(0))
        return agent.act(problem.observation("through", [5, 500])) == 0

    assert not accepts_through(190)
    assert accepts_through(210)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_selector_takes_the_likeliest_action_of_a_plan_as_good_as_that_of_highs(seed):
    """Types with equal fares leave the LP many solutions, so only its value can be compared."""
    env, agent = gym.make(NETWORK, horizon=150, reveal_horizon=True), make("bayes-selector")
    for t, (observation, action, _, _) in enumerate(steps(env, agent, seed)):
        problem, chances = env.unwrapped.problem, env.unwrapped.instance.probabilities
        (item, resource, amount), n_types = problem.usage, len(problem.type_names)
        uses = np.zeros((problem.n_resources, problem.n_options))
        uses[resource, item] = amount * chances[item]
        left, to_come = np.rint(observation["inventory"] * problem.capacities), (150 - t) / n_types
        rows, limits = (
            np.vstack([uses, problem.type_of == np.arange(n_types)[:, None]]),
            np.r_[left, [to_come] * n_types],
        )
        plan, gains = (
            np.array(list(map(agent.potential.state.lp.level_of, range(len(chances))))),
            chances * problem.rewards,
        )
        assert plan.min() > -1e-8
        assert (rows @ plan < limits + 1e-8).all()
        assert plan @ gains == pytest.approx(-optimize.linprog(-gains, rows, limits).fun, abs=1e-6)
        own = plan[problem.type_of == env.unwrapped.instance.contexts[t]]
        shares = np.r_[own, to_come - own.sum()]
        assert shares[action] == pytest.approx(shares.max())


@pytest.mark.parametrize("name", ["emsr-b", "bayes-selector"])
def test_the_compiled_loop_equals_the_stepwise_one(name):
    env = gym.make(NETWORK, horizon=300, reveal_horizon=True)
    assert revenue(env, make(name), 0) == play_compiled(make(name), env.unwrapped.instance, 0).revenue


@pytest.mark.parametrize("name", ["emsr-b", "bayes-selector"])
@pytest.mark.parametrize(("env_id", "reveal", "lack"), [(MATCHING, True, "forecast"), (NETWORK, False, "horizon")])
def test_each_says_what_it_lacks(name, env_id, reveal, lack):
    with pytest.raises(ValueError, match=f"{name}.*{lack}"):
        make(name).reset(gym.make(env_id, reveal_horizon=reveal).unwrapped.problem, 0)

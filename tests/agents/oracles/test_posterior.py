"""The hotel's sampler draws from the true posterior."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import HOTEL, revenue

from ibol_agents import Thompson, make
from ibol_agents.arena.playing.episode import play_compiled
from ibol_envs import Hotel, HotelProblem


@pytest.mark.parametrize(
    ("means", "history"),
    [
        # (type, offer, purchases of each product, guests who left)
        ([[2.0, 1.0]], [(0, [1, 1], [6, 1], 5), (0, [0, 1], [0, 2], 9), (0, [1, 0], [1, 0], 0)]),
        ([[2.0], [0.5]], [(0, [1], [12], 3), (1, [1], [0], 4)]),
    ],
    ids=["two products compete", "two types share a coefficient"],
)
def test_against_quadrature(means, history):
    means, width, v0 = np.array(means), 1.5, 3.0
    m = means.shape[1]
    hotel = Hotel(["room"], [1], [[100, 200][:m]], means)
    problem, oracle = HotelProblem(hotel, [10**6], no_purchase_weight=v0, uncertainty=width), Thompson()
    oracle.reset(problem, 0)

    # A midpoint rule over the raw coefficients: a common one per product, then one per type and product.
    axis = (np.arange(32) + 0.5) / 32 * 2 * width - width
    grid = np.stack(np.meshgrid(*[axis] * (m + means.size)), axis=-1).reshape(-1, 1 + len(means), m)
    v, log_weight = means * np.exp(grid[:, :1] + grid[:, 1:]), 0.0
    for guest, offer, purchases, left in history:
        log_weight += np.log(v[:, guest]) @ purchases - (sum(purchases) + left) * np.log(v0 + v[:, guest] @ offer)
        for outcome in np.repeat(np.eye(m + 1)[:, :m], [*purchases, left], axis=0):
            oracle.update(problem.observation(guest, 10**6), offer, outcome)
    logs, weights = np.log(v).reshape(len(v), -1), np.exp(log_weight - log_weight.max())

    draws, observation = [], problem.observation(0, 10**6)
    for _ in range(30_000):
        oracle.choose(observation, problem.rewards)
        draws.append(oracle.estimates())
    assert np.log(draws).mean(axis=0) == pytest.approx(np.average(logs, 0, weights), abs=0.02)
    assert np.cov(np.log(draws).T) == pytest.approx(np.cov(logs.T, aweights=weights), abs=0.02)


@pytest.mark.parametrize(("no_purchase_weight", "uncertainty"), [(40, 1), (5, 1), (40, 5)])
def test_simulation_based_calibration(no_purchase_weight, uncertainty):
    """Play as the agent does, then run the chain on. The truth's rank among its draws must be uniform."""
    scenario = gym.make(
        HOTEL, no_purchase_weight=no_purchase_weight, uncertainty=uncertainty, horizon=100
    ).unwrapped.scenario

    def quantities(v):
        v = v.reshape(8, 8)
        return v[0, 0], v[2, 1], v[6, 7], v[7, 3], v[2].sum(), v[0, 1] / v[2, 1]

    ranks, observation = [], scenario.problem.observation(0, 1)
    for seed in range(300):
        instance, agent = scenario.replay(seed), make("ibol-ts")
        play_compiled(agent, instance, seed)
        draws = [quantities(agent.oracle.estimates())]  # The first is the draw that the agent itself was holding.
        agent.oracle.state = agent.oracle.state._replace(sweeps=250)
        for _ in range(4):
            agent.oracle.choose(observation, scenario.problem.rewards)
            draws.append(quantities(agent.oracle.estimates()))
        everything = np.array([quantities(instance.attractions), *draws])
        ranks.append(everything.argsort(axis=0).argsort(axis=0)[:2].ravel())
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=6)).pvalue > 0.0005


def test_the_chain_grows_with_the_assortments_seen(monkeypatch):
    env = gym.make(HOTEL)
    roomy = revenue(env, make("ibol-ts"), 0)
    monkeypatch.setattr("ibol_agents.oracles.mnl._FIRST_GROUPS", 2)
    assert (
        revenue(env, make("ibol-ts"), 0) == play_compiled(make("ibol-ts"), env.unwrapped.instance, 0).revenue == roomy
    )

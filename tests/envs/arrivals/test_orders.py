"""The given, random-order and i.i.d. models of arrival, and RANKING, which they were made to study."""

import collections
import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.stats import chisquare
from support import HOTEL, MATCHING, RECOMMENDATION, instance_of, real_data, steps

from ibol_agents import compare, make
from ibol_envs import optimum

SURE = {"n_arms": 1, "probabilities": 1, "capacity": 1}


@pytest.mark.parametrize(
    ("settings", "possible"),
    [
        ({"order": "shuffled"}, list(itertools.permutations(range(3)))),
        ({"order": "sampled"}, list(itertools.product(range(3), repeat=3))),
        ({"order": "sampled", "horizon": 2}, list(itertools.product(range(3), repeat=2))),
    ],
)
def test_every_possible_sequence_is_as_likely(settings, possible):
    scenario = gym.make(RECOMMENDATION, arrivals=[0, 1, 2], probabilities=1, **settings).unwrapped.scenario
    seen = collections.Counter(tuple(scenario.replay(seed).contexts) for seed in range(600))
    assert set(seen) == set(possible)
    assert chisquare(list(seen.values())).pvalue > 0.001
    assert not scenario.is_certain()


def test_shuffling_a_family_keeps_its_customers_and_the_truth():
    given, shuffled = (instance_of(HOTEL, arrivals="triangular", order=order) for order in ("given", "shuffled"))
    assert sorted(given.types) == sorted(shuffled.types)
    assert (given.types != shuffled.types).any()
    np.testing.assert_array_equal(given.truth, shuffled.truth)


def test_only_sampling_frees_the_horizon():
    with pytest.raises(ValueError, match="horizon=5"):
        gym.make(RECOMMENDATION, arrivals=[0, 1], order="shuffled", horizon=5)
    with pytest.raises(ValueError, match="Did you mean 'shuffled'"):
        gym.make(RECOMMENDATION, order="shuffle")


def test_ranking_prefers_the_cheaper_of_two_as_often_as_its_formula_says():
    """With rewards 1 and r, r wins if r (1 − e^(v−1)) > 1 − e^(u−1), so if u > 1 + log(1 − r (1 − e^(v−1)))."""
    chance = np.mean(-np.log1p(0.5 * np.expm1(np.linspace(0, 1, 10_001) - 1)))
    settings = SURE | {"arrivals": [[1, 1]], "rewards": [1, 0.5]}
    revenues = compare(MATCHING, ["ranking"], 2_000, env_kwargs=settings).episodes["revenue"]
    assert (revenues == 0.5).mean() == pytest.approx(chance, abs=3 * math.sqrt(chance * (1 - chance) / 2_000))


def test_ranking_keeps_one_order_for_an_episode_and_draws_it_from_the_seed():
    env, agent = gym.make(MATCHING, **SURE | {"capacity": 2}, arrivals=np.ones((12, 6))), make("ranking")
    first, other, again = ([action for _, action, _, _ in steps(env, agent, seed)] for seed in (0, 1, 0))
    assert first == again != other
    assert first[::2] == first[1::2]
    assert sorted(first[::2]) == list(range(6))


def test_the_published_figures_for_the_caltech_graph():
    """0.859 is reported in github.com/tjlujianqiao/stochastic_matching_library."""
    path = real_data("caltech36.mtx")
    assert optimum(instance_of(MATCHING, arrivals=path, **SURE)).value == pytest.approx(767)

    def ratios(graph, *agents):
        results = compare(MATCHING, agents, 30, env_kwargs=SURE | {"arrivals": graph, "order": "sampled"})
        return results.summary()["ratio"].tolist()

    assert ratios(path, "ranking") == pytest.approx([0.933], abs=0.005)
    lower = scipy.sparse.tril(scipy.io.mmread(path))
    assert ratios(lower, "ranking", "ib-known", "random") == pytest.approx([0.859, 0.72, 0.81], abs=0.01)

import numpy as np
import pytest
from support import ALLOCATION, HOTEL, LOWER_BOUND, MATCHING, RECOMMENDATION, SEQUENTIAL, instance_of

import ibol_agents
from ibol_envs import Phase
from ibol_envs.arrivals import ARRIVALS

RISING = {"probabilities": 0.5, "rewards": [1, 2, 3, 4, 5]}


@pytest.mark.parametrize("env_id", [MATCHING, RECOMMENDATION, HOTEL, ALLOCATION, SEQUENTIAL])
@pytest.mark.parametrize("name", list(ARRIVALS))
@pytest.mark.parametrize("horizon", [1, 101])
def test_every_family_fills_the_horizon(env_id, name, horizon):
    assert len(instance_of(env_id, arrivals=name, horizon=horizon).contexts) == horizon


def test_coins_are_independent_and_have_their_rates():
    rates = np.r_[0, 1, 0.001, 0.5, 0.3, np.linspace(0.1, 0.9, 65)]
    contexts = instance_of(MATCHING, n_resources=70, horizon=100_000, arrivals=lambda rng: [Phase(1, rates)]).contexts
    assert (np.abs(contexts.mean(axis=0) - rates) <= 4.5 * np.sqrt(rates * (1 - rates) / 100_000)).all()
    assert np.abs(np.corrcoef(np.c_[contexts[1:, 3:], contexts[:-1, 3:]].T) - np.eye(134)).max() < 0.016


def test_phases_have_their_lengths_and_weights():
    phases = [Phase(1, [0, 0, 5, 0, 0]), Phase(0, [0] * 5), Phase(3, [1, 0, 0, 3, 0])]
    contexts = instance_of(RECOMMENDATION, n_segments=5, horizon=40_000, arrivals=lambda rng: phases).contexts
    assert set(contexts[:10_000]) == {2}
    assert set(contexts[10_000:]) == {0, 3}
    assert np.mean(contexts[10_000:] == 3) == pytest.approx(0.75, abs=0.01)


def test_triangular_keeps_the_most_valuable_resource_longest():
    assert (
        instance_of(MATCHING, horizon=5, arrivals="triangular", **RISING).contexts.tolist()
        == np.triu(np.ones((5, 5))).tolist()
    )


def test_low_value_customers_come_first():
    best = (instance_of(MATCHING, arrivals="low-value-first", **RISING).contexts * RISING["rewards"]).max(axis=1)
    assert best.tolist() == np.repeat([1, 2, 3, 4, 5], 2000).tolist()
    instance = instance_of(RECOMMENDATION, arrivals="low-value-first")
    assert (np.diff((instance.probabilities * instance.problem.rewards).max(axis=1)[instance.contexts]) >= 0).all()


def test_parts_of_the_market_disappear():
    quarters = np.split(instance_of(MATCHING, arrivals="phases", **RISING).contexts, 4)
    assert [int(part.any(axis=0).sum()) for part in quarters] == [5, 4, 3, 2]
    assert [len(set(part)) for part in np.split(instance_of(RECOMMENDATION, arrivals="phases").contexts, 4)] == [
        4,
        3,
        2,
        1,
    ]


def test_drift_reverses_popularity_and_bursts_cluster():
    contexts = instance_of(MATCHING, arrivals="drift").contexts
    assert np.corrcoef(contexts[:1000].mean(axis=0), contexts[-1000:].mean(axis=0))[0, 1] < -0.95
    segments = instance_of(RECOMMENDATION, arrivals="bursts").contexts
    assert np.mean(segments[1:] == segments[:-1]) > 0.8


def test_the_lower_bound_instance_is_the_papers():
    instance = instance_of(LOWER_BOUND)
    gap, groups = np.sqrt(3 / 2000) / 34, instance.contexts.reshape(20, 200, 20)
    assert (groups == groups[:, :1]).all()
    assert groups[:, 0].sum(axis=1).tolist() == list(range(20, 0, -1))
    assert (np.diff(groups[:, 0], axis=0) <= 0).all()
    np.testing.assert_allclose(np.sort(instance.probabilities), [[(1 - gap) / 2, (1 - gap) / 2, (1 + gap) / 2]] * 20)
    assert (instance_of(LOWER_BOUND, seed=1).contexts != instance.contexts).any()


@pytest.mark.parametrize(
    ("env_id", "more"),
    [(MATCHING, {}), (RECOMMENDATION, {"probabilities": [[0.4, 0.4], [0.4, 0]], "rewards": [1, 0.9]})],
)
def test_the_adversary_bites(env_id, more):
    settings = {"arrivals": "triangular", **more}
    ratio = ibol_agents.compare(env_id, ["ib-known", "greedy-known"], 30, env_kwargs=settings).summary()["ratio"]
    assert ratio["ib-known"] - ratio["greedy-known"] > 0.10

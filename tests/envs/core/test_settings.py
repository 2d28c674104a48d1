"""Users' own data, and their mistakes."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from support import ALLOCATION, HOTEL, LOWER_BOUND, MATCHING, RECOMMENDATION, SEQUENTIAL, instance_of

NAN = float("nan")


@pytest.mark.parametrize(
    ("env_id", "settings", "named"),
    [
        *(
            (MATCHING, {"capacity": bad}, "capacity")
            for bad in (-1, 2.5, NAN, [1, 2], "lots", 1e13, True, [[1], [1, 2]])
        ),
        *((MATCHING, {"probabilities": bad}, "probabilities") for bad in (1.1, -0.1, NAN, [0.5, 0.5], [[0.5, NAN]])),
        *((MATCHING, {"rewards": bad}, "rewards") for bad in (-1, NAN, float("inf"), [1, 2], None)),
        *((MATCHING, {"horizon": bad}, "horizon") for bad in (0, 2.5, NAN, (5, 2), (1, 2, 3), "long")),
        *((MATCHING, {"arrivals": bad}, "arrivals") for bad in ([[0, 2]], [0, 1], [], [[NAN]], 3, None, "no/such.csv")),
        (MATCHING, {"arrivals": lambda: 0}, r"arrivals must take \(rng"),
        (MATCHING, {"arrivals": "triangle"}, "Did you mean 'triangular'.*iid.*bursts"),
        (MATCHING, {"capcity": 3}, "Did you mean 'capacity'.*n_arms.*arrivals"),
        (MATCHING, {"reveal_horizon": "no"}, "reveal_horizon"),
        (MATCHING, {"arrivals": [[1, 0]], "horizon": 5}, "horizon=5, but arrivals implies horizon=1"),
        (MATCHING, {"arrivals": [[1, 0]], "n_resources": 5}, "n_resources=5, but arrivals"),
        (MATCHING, {"arrivals": [[1, 0]], "probabilities": [[0.5]]}, "arrivals implies.*probabilities implies"),
        (MATCHING, {"probabilities": [[0.5]], "n_arms": 5}, "n_arms=5, but probabilities"),
        (RECOMMENDATION, {"arrivals": [0, 3], "n_segments": 2}, "arrivals.*0 to 1"),
        (RECOMMENDATION, {"arrivals": [0, -1]}, "arrivals"),
        (RECOMMENDATION, {"arrivals": [0, 0.5]}, "arrivals"),
        (LOWER_BOUND, {"gap": 2}, "gap"),
        (HOTEL, {"fares": "cheap"}, "fares.*doubled-low"),
        (HOTEL, {"fares": [[1, 2]]}, "fares"),
        (HOTEL, {"uncertainty": -1}, "uncertainty"),
        (HOTEL, {"inventory_scale": NAN}, "inventory_scale"),
        (HOTEL, {"no_purchase_weight": 0}, "no_purchase_weight"),
        (HOTEL, {"max_offers": 0}, "max_offers"),
        (HOTEL, {"hotel": 5}, "hotel"),
        (ALLOCATION, {"outcomes": "bundle"}, "bundles"),
        (ALLOCATION, {"outcomes": [[[(0.7, [0]), (0.7, [1])]]]}, "outcomes.*past 1"),
        (ALLOCATION, {"outcomes": [[[0.5]]]}, "outcomes"),
        (ALLOCATION, {"outcomes": [[[(0.5, [1, 1])]]]}, "outcomes.*twice"),
        (SEQUENTIAL, {"patience": 0}, "patience"),
        (SEQUENTIAL, {"patience": [1, 2]}, "patience"),
    ],
)
def test_a_mistake_is_named(env_id, settings, named):
    with pytest.raises(ValueError, match=named):
        gym.make(env_id, **settings)


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (MATCHING, {"horizon": 10**12}),
        (MATCHING, {"n_resources": 10**9}),
        (MATCHING, {"n_resources": 4000, "n_arms": 10**5}),
        (MATCHING, {"n_resources": 4000, "horizon": 10**8}),
        (RECOMMENDATION, {"n_segments": 10**6}),
        (LOWER_BOUND, {"capacity": 10**9}),
        (ALLOCATION, {"outcomes": [[[(1, [4000])]] * 500]}),
    ],
)
def test_a_size_past_a_limit_is_refused_before_allocation(env_id, settings):
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limit|from 1 to"):
        gym.make(env_id, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_defaults():
    instance = instance_of(MATCHING)
    assert instance.contexts.shape == (10_000, 5)
    assert instance.problem.capacities.tolist() == [800] * 5
    assert instance.probabilities.shape == (5, 5)
    assert 0.2 <= instance.probabilities.min() < instance.probabilities.max() <= 0.5
    assert (instance_of(MATCHING, seed=1).probabilities != instance.probabilities).all()
    assert len(set(instance_of(RECOMMENDATION).problem.rewards)) == 5


@pytest.mark.parametrize("n", [3, 64, 70])
def test_an_array_sets_the_horizon_and_sizes_and_is_copied(n):
    contexts = np.random.default_rng(0).integers(0, 2, (9, n))
    env, expected = gym.make(MATCHING, arrivals=contexts, probabilities=np.full((n, 2), 0.3)), contexts.copy()
    contexts[:] = 0
    seen = [env.reset(seed=0)[0]["context"], *(env.step(0)[0]["context"] for _ in range(8))]
    np.testing.assert_array_equal(seen, expected)
    np.testing.assert_array_equal(env.unwrapped.instance.contexts, expected)
    assert env.action_space.n == 2 * n + 1


def test_functions_draw_from_the_episodes_seed():
    settings = {
        "arrivals": lambda rng, horizon: rng.integers(0, 4, horizon),
        "probabilities": lambda rng, shape: rng.uniform(0, 0.01, shape),
        "horizon": 50,
    }
    first, again, other = (instance_of(RECOMMENDATION, seed, **settings) for seed in (0, 0, 1))
    assert first.contexts.tolist() == again.contexts.tolist() != other.contexts.tolist()
    assert first.probabilities.tolist() == again.probabilities.tolist() != other.probabilities.tolist()
    assert first.probabilities.max() < 0.01


@pytest.mark.parametrize(
    "settings",
    [
        {"arrivals": lambda rng: np.ones((3, 5))},
        {"arrivals": lambda rng, horizon: np.full((horizon, 5), 2)},
        {"probabilities": lambda rng: np.ones((2, 2))},
        {"probabilities": lambda rng: 7},
    ],
)
def test_what_a_function_returns_is_checked(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        instance_of(MATCHING, **settings)


def test_numbers_come_from_files(tmp_path):
    (tmp_path / "p.csv").write_text("resource;banner;video\nshoes;0,25;50%\nhats;1e-1;0\n")
    (tmp_path / "b.csv").write_text("capacity\n1000\n7\n")
    (tmp_path / "r.csv").write_text("$2.50,3\n")
    instance = instance_of(
        MATCHING, probabilities=tmp_path / "p.csv", capacity=tmp_path / "b.csv", rewards=tmp_path / "r.csv"
    )
    assert instance.probabilities.tolist() == [[0.25, 0.5], [0.1, 0]]
    assert (instance.problem.capacities.tolist(), instance.problem.rewards.tolist()) == ([1000, 7], [2.5, 3])

"""The clairvoyant against plain recursion."""

import functools
import math
from fractions import Fraction

import numpy as np
import paper
import pytest
from support import ALLOCATION, HOTEL, MATCHING, NETWORK, RECOMMENDATION, SEQUENTIAL, instance_of
from test_optimum import random_instance

from ibol_agents import compare, load_results
from ibol_envs import clairvoyant


def recursion(capacities, menus):
    """A customer's menu has actions, an action has (chance, sales), and a sale is (reward, {resource: amount})."""

    @functools.cache
    def value(t, left):
        def after(sales):
            earned, stock = 0.0, list(left)
            for reward, uses in sales:
                if all(stock[i] >= amount for i, amount in uses.items()):
                    earned, stock = earned + reward, [units - uses.get(i, 0) for i, units in enumerate(stock)]
            return earned + value(t + 1, tuple(stock))

        if t == len(menus):
            return 0.0
        stay = after([])
        return stay + max(sum(p * (after(sales) - stay) for p, sales in action) for action in [[], *menus[t]])

    return value(0, tuple(capacities))


@pytest.mark.parametrize("env_id", [MATCHING, RECOMMENDATION, HOTEL, SEQUENTIAL])
def test_one_product_at_a_time(env_id):
    for seed in range(15):
        instance = random_instance(env_id, seed, 3, 9)
        assert clairvoyant(instance) == pytest.approx(paper.best_policy_value(instance), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_bundles_need_the_joint_outcome(seed):
    rng = np.random.default_rng(seed)
    table = [
        [[(p, np.flatnonzero(rng.random(3) < 0.6)) for p in rng.random(3) / 3] for _ in range(3)] for _ in range(2)
    ]
    capacities, rewards = rng.choice([0, 1, 2, 3, 10**9], 3), rng.random(3)
    instance = instance_of(ALLOCATION, seed, outcomes=table, capacity=capacities, rewards=rewards, horizon=8)
    menus = [
        [[(p, [(rewards[i], {i: 1}) for i in used]) for p, used in a] for a in table[x]] for x in instance.contexts
    ]
    assert clairvoyant(instance) == pytest.approx(recursion(capacities, menus), rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_offers_that_take_fractions_of_several_resources(seed):
    rng, rows, menus = np.random.default_rng(seed), [], [[], []]
    capacities = [Fraction(int(tenths), 10) for tenths in rng.choice([7, 12, 20, 900], 3)]
    for offer in range(6):
        reward, chance = rng.uniform(1, 5), rng.random()
        uses = {i: Fraction(int(rng.choice([2, 4, 6])), 10) for i in sorted({offer % 3, rng.integers(3)})}
        menus[offer // 3].append([(chance, [(reward, uses)])])
        rows += [
            ("ab"[offer // 3], f"o{offer}", f"r{i}", reward, chance, float(a), float(capacities[i]))
            for i, a in uses.items()
        ]
    roles = "type", "offer", "resource", "reward", "probability", "amount", "capacity"
    instance = instance_of(
        NETWORK, seed, offers=dict(zip(roles, map(list, zip(*rows, strict=True)), strict=True)), horizon=9
    )
    assert clairvoyant(instance) == pytest.approx(
        recursion(capacities, [menus[x] for x in instance.contexts]), rel=1e-12
    )


def test_it_refuses_what_is_too_large_or_unknown(monkeypatch):
    with pytest.raises(ValueError, match="states"):
        clairvoyant(instance_of(MATCHING))
    with pytest.raises(ValueError, match="states"):
        compare(MATCHING, ["random"], clairvoyant=True)
    small = instance_of(MATCHING, horizon=9)
    monkeypatch.setattr(type(small.problem), "sells_one_at_a_time", False)
    with pytest.raises(ValueError, match="sells_one_at_a_time"):
        clairvoyant(small)


def test_it_is_a_row_of_a_comparison_and_its_report(ibol, tmp_path):
    settings = "--set", "horizon=30", "--set", "max_episode_steps=20", "--episodes", 3, "--jobs", 1
    status, out, _ = ibol("compare", "-a", "ib-known", "--clairvoyant", "--regret", *settings, "--out", tmp_path)
    assert (status, "clairvoyant*" in out, (tmp_path / "over-time.png").exists()) == (0, True, True)
    for row in load_results(tmp_path).episodes.query("agent == 'clairvoyant'").itertuples():
        whole = instance_of(MATCHING, row.seed, horizon=30)
        cut = type(whole)(whole.problem, whole.words[:20], whole.truth, whole.key)
        assert row.revenue == pytest.approx(paper.best_policy_value(cut)) and row.revenue < row.optimum


def test_its_interval_has_no_width_where_every_episode_has_one_expectation():
    settings = {"n_arms": 1, "probabilities": 0.5, "capacity": 5, "arrivals": [[1]] * 10}
    row = compare(MATCHING, ["clairvoyant"], 5, env_kwargs=settings).summary().iloc[0]
    exact = sum(min(k, 5) * math.comb(10, k) for k in range(11)) / 2**10 / 5
    assert [row["low"], row["ratio"], row["high"]] == pytest.approx([exact] * 3)

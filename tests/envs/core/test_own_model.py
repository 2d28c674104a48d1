"""A user's own model: its slips are named before a kernel meets them."""

from typing import NamedTuple

import numpy as np
import pytest
from gymnasium import spaces
from support import steps

from ibol_agents import make, multi_price_potential
from ibol_agents.core.tracker import Tracker
from ibol_agents.guarantees import why_no_floor
from ibol_agents.potentials import Balancing
from ibol_envs import IBOLEnv, Problem, optimum
from ibol_envs.building import Arrivals, Scenario, Segments, in_stock, segment_of, struct

RIGHT, LONG_LIST, BAD_OPTION, BAD_ACTION, SHORT_MASK, BAD_PRODUCT, RARE_PRODUCT, LAST_SEGMENT, SOLD_OUT, HIDDEN = range(
    10
)


@struct
class ShelfRules(NamedTuple):
    """Offer one of `n` products. `slip` chooses a mistake."""

    n: int
    slip: int = RIGHT

    def relevant(self, context, values, options):
        for product in range(self.n):
            options[product] = segment_of(context) * self.n + product
        return self.n + 99 * (self.slip == LONG_LIST)

    def best_action(self, context, values, parameters, action):
        best, action[0] = 0.0, self.n + (self.slip == BAD_ACTION)
        for product in range(self.n):
            if values[product] * parameters[segment_of(context) * self.n + product] > best:
                best, action[0] = values[product] * parameters[segment_of(context) * self.n + product], product

    def random_action(self, context, values, stream, action):
        action[0] = self.n

    def mask(self, context, values, allowed):
        for product in range(self.n):
            allowed[product] = values[product] > 0
        if self.slip != SHORT_MASK:
            allowed[self.n] = True

    def settle(self, context, stock, action):
        if self.slip == SOLD_OUT and not in_stock(stock, 0):
            action[1] = 0
        if self.slip == HIDDEN and stock.used[0] == 2:
            action[10**9] = 0

    def draw(self, truth, context, action, luck, sold):
        sold[0] = action[0] - (self.slip == BAD_PRODUCT) + 9 * (self.slip == RARE_PRODUCT and luck < 1e-6)
        return int(action[0] < self.n and luck < truth[segment_of(context) * self.n + action[0]])

    def expect(self, parameters, context, action, chances):
        if action[0] < self.n:
            chances[action[0]] += parameters[segment_of(context) * self.n + action[0] + (self.slip == LAST_SEGMENT)]

    def evidence(self, context, action, sold, count, options, hits):
        options[0], hits[0] = segment_of(context) * self.n + action[0] + (self.slip == BAD_OPTION), count > 0
        return int(action[0] < self.n)


class Shelf(Problem):
    name = "shelf"


def shelf(slip=RIGHT, n=3, truth=(2, 3), actions=4, segments=2, capacities=(5, 5, 5), rewards=(3, 2, 1), **more):
    space = spaces.Discrete(actions) if isinstance(actions, int) else actions
    problem = Shelf(ShelfRules(n, slip), Segments(segments), space, (2, 3), capacities, rewards, **more)
    return IBOLEnv(Scenario(problem, Arrivals("iid", 60, segmented=True), lambda rng: np.full(truth, 0.5)))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"truth": 5}, r"shape \(5,\), but option_shape is \(2, 3\)"),
        ({"truth": (3, 2)}, r"shape \(3, 2\)"),
        ({"n": 400}, "ShelfRules.relevant goes outside an array.*options\\[product\\]"),
        ({"n": 2}, "ShelfRules.mask leaves entry 3"),
        ({"actions": 3}, "ShelfRules.mask goes outside"),
        ({"actions": spaces.MultiDiscrete([2, 2])}, "ShelfRules.best_action|override"),
        ({"segments": 3}, "ShelfRules.relevant listed option 6"),
        ({"capacities": [5, 5], "rewards": 1}, "goes outside.*2 products"),
        ({"resource_of": [0, 1, 3]}, "resource_of"),
        ({"resource_of": [0, -1, 2]}, "resource_of"),
        ({"slip": LONG_LIST}, "relevant returned 102"),
        ({"slip": BAD_OPTION}, "evidence listed option 6"),
        ({"slip": BAD_ACTION}, "best_action chose \\[4\\]"),
        ({"slip": SHORT_MASK}, "mask leaves entry 3"),
        ({"slip": BAD_PRODUCT}, "draw listed product -1"),
        ({"slip": RARE_PRODUCT}, "draw listed product"),
        ({"slip": LAST_SEGMENT}, "expect goes outside"),
        ({"slip": SOLD_OUT}, "settle goes outside"),
    ],
)
def test_a_slip_is_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        shelf(**mistake).reset(seed=0)


def test_a_model_without_an_environment_is_checked_too():
    with pytest.raises(ValueError, match="evidence listed"):
        make("ibol-ucb").reset(shelf(BAD_OPTION).problem, 0)


def test_a_slip_that_the_trials_miss_raises_when_it_is_met():
    env = shelf(HIDDEN)
    env.reset(seed=0)
    with pytest.raises(IndexError):
        for _ in range(60):
            env.step(0)


@pytest.mark.parametrize("resource_of", [[1, 0, 1], [1, 1, 0], [2, 0, 0], [2, 0, 1]])
def test_products_may_be_listed_in_any_order(resource_of):
    rewards, capacities = np.array([3.0, 2.0, 1.0]), [10] * (max(resource_of) + 1)
    env = shelf(resource_of=resource_of, capacities=capacities)
    potential, tracker = Balancing(), Tracker(env.problem)
    potential.reset(env.problem)
    tracker.stock.used[:] = [2, 7, 4][: len(capacities)]
    ladders = [rewards[np.equal(resource_of, i)] for i in resource_of]
    costs = [
        multi_price_potential(own, tracker.stock.used[i] / 10) for own, i in zip(ladders, resource_of, strict=True)
    ]
    assert potential.values(tracker) == pytest.approx(rewards - costs)
    assert (why_no_floor(env.problem) is None) == (len(set(resource_of)) == 3)
    earned = sum(reward for _, _, reward, _ in steps(env, make("ib-known"), 0))
    assert 0.7 < earned / optimum(env.instance).value < 1.3


def test_a_method_of_the_rules_with_other_parameters_is_named():
    class Short(ShelfRules):
        def draw(self, truth, action):
            return 0

    problem = Shelf(Short(3), Segments(2), spaces.Discrete(4), (2, 3), [5] * 3, 1)
    with pytest.raises(ValueError, match=r"Short.draw must take \(self, truth, context, action, luck, sold\)"):
        make("ibol-ucb").reset(problem)

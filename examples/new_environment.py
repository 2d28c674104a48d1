"""A new outcome model in one file: a flash sale shows a customer every product, and each sells independently."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

import ibol_agents
import ibol_envs
from ibol_envs.building import Arrivals, Scenario, Segments, struct


@struct
class FlashSaleRules(NamedTuple):
    """Action 0 runs the sale and action 1 passes. Option j is the chance that product j sells."""

    n_products: int

    def relevant(self, context, values, options):
        for product in range(self.n_products):
            options[product] = product
        return self.n_products

    def best_action(self, context, values, parameters, action):
        action[0] = 1
        for product in range(self.n_products):
            if values[product] * parameters[product] > 0:
                action[0] = 0

    def random_action(self, context, values, stream, action):
        self.best_action(context, values, values, action)

    def mask(self, context, values, allowed):
        allowed[0], allowed[1] = values.max() > 0, True

    def settle(self, context, stock, action):
        pass

    def draw(self, truth, context, action, luck, sold):
        count = 0
        for product in range(self.n_products if action[0] == 0 else 0):
            # What is left of one uniform number after a decision is uniform again.
            chance, sold[count] = truth[product], product
            count += luck < chance
            luck = luck / chance if luck < chance else (luck - chance) / (1 - chance)
        return count

    def expect(self, parameters, context, action, chances):
        for product in range(self.n_products if action[0] == 0 else 0):
            chances[product] += parameters[product]

    def evidence(self, context, action, sold, count, options, hits):
        for product in range(self.n_products):
            options[product], hits[product] = product, False
        for position in range(count):
            hits[sold[position]] = True
        return self.n_products if action[0] == 0 else 0


class FlashSaleProblem(ibol_envs.Problem):
    name = "flash sale"


class FlashSaleEnv(ibol_envs.IBOLEnv):
    """Run a flash sale of three products, or not."""

    def __init__(self, horizon=500, **shared):
        problem = FlashSaleProblem(FlashSaleRules(3), Segments(1), spaces.Discrete(2), (3,), [50, 80, 200], [3, 2, 1])
        arrivals = Arrivals("iid", horizon, segmented=True)
        super().__init__(Scenario(problem, arrivals, lambda rng: rng.uniform(0.1, 0.3, 3)), **shared)


class FlashSaleVectorEnv(ibol_envs.IBOLVectorEnv):
    single = FlashSaleEnv


ibol_envs.register_env("FlashSale-v0", FlashSaleVectorEnv)

if __name__ == "__main__":
    ratio = ibol_agents.compare("FlashSale-v0", ["ibol-ucb"], episodes=50).summary()["ratio"]
    print(np.round(ratio, 3))

"""Your own agent, oracle and potential, beside the paper's."""

import numpy as np

from ibol_agents import IBOL, UCB, IndexOracle, compare


class FullestFirst:
    """An agent: offers the first arm of the compatible resource with the most stock left."""

    def reset(self, problem, seed):
        self.problem = problem

    def act(self, observation):
        stock = observation["inventory"] * observation["context"]
        return int(stock.argmax()) * self.problem.n_arms if stock.any() else self.problem.pass_action

    def update(self, observation, action, outcome):
        pass


if __name__ == "__main__":
    agents = {
        "paper": "ibol-lazyucb",
        "own agent": FullestFirst(),
        "own potential": IBOL(lambda used: used, UCB(epsilon=1.0)),
        "own oracle": IBOL(oracle=IndexOracle(lambda wins, trials, step: (wins + np.log1p(step) / 4) / (trials + 1))),
    }
    results = compare("IBOLMatching-v0", agents, episodes=5, env_kwargs={"horizon": 1000})
    print(results.summary()[["ratio", "low", "high"]].round(3))

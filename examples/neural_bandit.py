"""A neural bandit in plain PyTorch, as the oracle under inventory balancing. Copy it, and change the network.

The network has a logit for each product, and trains on the answers so far. Balancing decides what stock is worth.

    python examples/neural_bandit.py [EPISODES]
    ibol compare IBOLContextualMixed-v0 -a examples/neural_bandit.py:neural_bandit -a ibol-logistic
"""

import sys

import numpy as np
import torch
from torch import nn

from ibol_agents import IBOL, compare


class Network(nn.Module):
    """Each feature first gets a few units of its own, which learn a bend in it from far fewer rows."""

    def __init__(self, n_features, n_products, hidden):
        super().__init__()
        self.slopes = nn.Parameter(torch.tensor([[1.0], [-1.0]]).repeat(1, n_features))
        self.knots = nn.Parameter(torch.zeros(2, n_features))
        self.direct = nn.Linear(2 * n_features, n_products)
        self.deep = nn.Sequential(nn.Linear(2 * n_features, hidden), nn.ReLU(), nn.Linear(hidden, n_products))

    def forward(self, features):
        bent = torch.relu(self.slopes * features[..., None, :] + self.knots).flatten(-2)
        return self.direct(bent) + self.deep(bent)


class NeuralOracle:
    def __init__(self, hidden=16, learning_rate=0.03, decay=0.1, batch=128, train_every=4, noise=8.0):
        self.hidden, self.learning_rate, self.decay = hidden, learning_rate, decay
        self.batch, self.train_every, self.noise = batch, train_every, noise

    def reset(self, problem, seed):
        if not problem.has_features or not problem.n_features:
            raise ValueError("the neural bandit needs customers with features, as in IBOLContextual-v0")
        self.problem, self.rng = problem, np.random.default_rng(seed)
        with torch.random.fork_rng():
            torch.manual_seed(int(self.rng.integers(2**63)))
            self.network = Network(problem.n_features, problem.n_products, self.hidden)
        self.optimizer = torch.optim.AdamW(self.network.parameters(), self.learning_rate, weight_decay=self.decay)
        self.answers, self.trials = [], np.zeros(problem.n_products)

    def choose(self, observation, values):
        """`values` is what a sale of each product is worth now. Noise explores, and fades as a product is tried."""
        logits = self.logits(self.problem.layout.field(observation, "features"))
        logits += self.noise * self.rng.normal(size=len(logits)) / np.sqrt(1.0 + self.trials)
        return self.problem.best_action(observation, values, sigmoid(logits))

    def update(self, observation, action, outcome):
        if action == self.problem.pass_action:
            return
        self.answers.append([*self.problem.layout.field(observation, "features").tolist(), action, outcome[action]])
        self.trials[action] += 1
        if len(self.answers) % self.train_every == 0:
            self.train()

    def train(self):
        rows = [self.answers[row] for row in self.rng.integers(len(self.answers), size=self.batch)]
        rows = torch.from_numpy(np.array(rows, np.float32))
        logits = self.network(rows[:, :-2]).gather(1, rows[:, -2:-1].long())
        self.optimizer.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(logits, rows[:, -1:]).backward()
        self.optimizer.step()

    def predict(self, features):
        """Optional: with it, the oracle also works under `Resolving`."""
        return sigmoid(self.logits(features))

    @torch.no_grad()
    def logits(self, features):
        return self.network(torch.tensor(features, dtype=torch.float32)).numpy().astype(float)


def sigmoid(logits):
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


def neural_bandit():
    return IBOL(oracle=NeuralOracle(), name="neural")


if __name__ == "__main__":
    episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    agents = [neural_bandit(), "ibol-logistic", "ibol-linucb"]
    results = compare("IBOLContextualMixed-v0", agents, episodes, env_kwargs={"nonlinear": 1})
    print(results.summary()[["ratio", "low", "high"]].round(3))

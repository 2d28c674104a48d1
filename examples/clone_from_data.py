"""Clone ibol-learned from a Minari data set, and benchmark the clone. It needs the extras rl and minari.

python examples/clone_from_data.py [--episodes 600] [--quick]
"""

import argparse
import os
import tempfile

import minari
import numpy as np
import torch
from torch import nn

import ibol_agents

ENV, EXPERT = "IBOLMatchingMixed-v0", "ibol-learned"


class Clone(ibol_agents.BatchAgent):
    """One small network scores every arm, so the clone plays matching of any size."""

    def __init__(self):
        self.network = nn.Sequential(nn.Linear(9, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 1))

    def reset_batch(self, problem, seeds):
        if problem.name != "matching":
            raise ValueError("this clone plays matching only")
        self.layout, self.n_arms = problem.layout, problem.n_arms

    def scores(self, observations, masks):
        fields = self.layout.split(torch.as_tensor(observations))
        left, price, size = (fields[k].repeat_interleave(self.n_arms, 1) for k in ("inventory", "prices", "capacity"))
        trials = fields["uncertainty"] ** -2 - 1
        successes, all_trials = fields["estimates"] * trials, trials.sum(1, keepdim=True)
        rate = (successes.sum(1, keepdim=True) + 0.5) / (all_trials + 2)
        mean = (successes + 1) / (trials * rate + 1)  # In units of the market's rate, and shrunk towards it.
        features = (left, left.mean(1, keepdim=True), price.log(), 10 * size, mean.log(), rate.log() / 3)
        features += ((trials * rate + 1) ** -0.5, (left + 0.01).log() / 3, (all_trials * rate + 1).log() / 5)
        scores = 10 * self.network(torch.stack(torch.broadcast_tensors(*features), -1))[..., 0]
        never = torch.full_like(scores[:, :1], -1e4)  # With one price for each resource, passing never helps.
        return torch.cat([scores, never], 1).masked_fill(~torch.as_tensor(masks), -1e9)

    @torch.no_grad()
    def act_batch(self, observations, masks):
        return self.scores(observations, masks).argmax(1)


def examples_in(dataset):
    """Every fourth step's observation and mask, and the expert's own choice, whether or not that was played."""
    parts = [
        (one.observations[:-1:4], one.infos["action_mask"][:-1:4] > 0, one.infos["agent_action"][1::4])
        for one in dataset.iterate_episodes()
    ]
    return [torch.as_tensor(np.concatenate(column)) for column in zip(*parts, strict=True)]


def train(clone, observations, masks, labels, epochs=6):
    optimiser = torch.optim.Adam(clone.network.parameters(), 5e-3)
    for epoch in range(epochs):
        agreed = 0
        for rows in torch.randperm(len(labels)).split(512):
            scores = clone.scores(observations[rows], masks[rows])
            optimiser.zero_grad()
            nn.functional.cross_entropy(scores, labels[rows]).backward()
            optimiser.step()
            agreed += (scores.argmax(1) == labels[rows]).sum().item()
        optimiser.param_groups[0]["lr"] *= 0.6
        print(f"epoch {epoch + 1}: it agrees with {EXPERT} on {agreed / len(labels):.1%} of the steps")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--episodes", type=int, default=600)
    parser.add_argument("--quick", action="store_true", help="Run the benchmark in its quick mode.")
    options = parser.parse_args()
    torch.manual_seed(0)
    clone = Clone()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder  # Without this, Minari keeps the data set in your home folder.
        # Exploring shows the clone what the expert does after a mistake.
        ibol_agents.collect(ENV, EXPERT, options.episodes, explore=0.05).to_minari("ibol/matching-v0")
        dataset = minari.load_dataset("ibol/matching-v0")
        clone.reset_batch(dataset.recover_environment().unwrapped.problem, [0])
        train(clone, *examples_in(dataset))
    agents = {"clone": clone, EXPERT: EXPERT, "ibol-root": "ibol-root"}
    result = ibol_agents.benchmark(agents, envs=[ENV], quick=options.quick)
    print(result)
    print(result.explain("clone", versus=EXPERT))

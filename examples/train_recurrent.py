"""A recurrent policy for matching or recommendation, in plain PyTorch. It ends by running the benchmark.

Each resource has a memory, which one shared GRU moves with every customer. So the policy can follow the pace of
sales, which no single observation shows. It is trained by DAgger: it plays, and learns what ibol-learned would have
done in its place.

python examples/train_recurrent.py [--env ID] [--steps N] [--seed N] [--quick]
"""

import argparse

import gymnasium as gym
import torch
from torch import nn

import ibol_agents

NUM_ENVS, WINDOW, STEPS = 128, 8, 1_500_000
MEMORY, WIDTH, LEARNING_RATE = 8, 24, 1e-2


def describe(problem, observations):
    """The features of each resource, and of each way to offer it. None depends on the sizes."""
    seen = {name: torch.as_tensor(observations[:, place]) for name, place in problem.layout.slices.items()}
    rows, n, stock, prices = len(observations), problem.n_resources, seen["inventory"], seen["prices"]
    estimates, trials = seen["estimates"], seen["uncertainty"] ** -2 - 1
    trust = trials / (trials + 10)
    level = ((trust * estimates).sum(1, keepdim=True) + 0.1) / (trust.sum(1, keepdim=True) + 0.5)
    # Rates are relative to the market's level, so that 3% and 60% look alike.
    options = torch.stack([(trials * estimates + 1) / (trials * level + 1), (1 + trials * level).rsqrt()], dim=2)
    if problem.name == "matching":
        options, wanted = options.view(rows, n, -1, 2), seen["context"]
    else:
        options = options.view(rows, -1, n, 1, 2)[torch.arange(rows), seen["context"].argmax(1)]
        wanted = options[:, :, 0, 0].clamp(max=2)
    resources = torch.stack([stock, (stock + 0.01).log() / 2, prices.log() / 2, 5 * seen["capacity"], wanted], dim=2)
    return resources, options


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = nn.GRUCell(5, MEMORY)
        with torch.no_grad():  # Update gates that start nearly shut, so that memories last from 3 to 1,000 customers.
            self.cell.bias_hh[MEMORY : 2 * MEMORY] = torch.linspace(1, 7, MEMORY)
        self.of_resource, self.of_option = nn.Linear(5 + 2 * MEMORY, WIDTH), nn.Linear(2, WIDTH)
        self.score = nn.Linear(WIDTH, 1)

    def forward(self, problem, observations, masks, memory):
        """The logits, and the next memory."""
        resources, options = describe(problem, observations)
        memory = self.cell(resources.flatten(0, 1), memory.flatten(0, 1)).view_as(memory)
        known = torch.cat([resources, memory, memory.mean(1, keepdim=True).expand_as(memory)], dim=2)
        learned = self.score((self.of_resource(known)[:, :, None] + self.of_option(options)).relu()).squeeze(3)
        # What is learned is added to the log of an optimistic revenue. It passes only if nothing else is allowed.
        logits = 8 * (2 * resources[:, :, 2:3] + options.sum(3).log() + learned).flatten(1)
        return nn.functional.pad(logits, (0, 1), value=-1e4).masked_fill(~torch.as_tensor(masks), -1e9), memory


class Recurrent(ibol_agents.BatchAgent):
    def __init__(self, network):
        self.network = network

    def reset_batch(self, problem, seeds):
        if problem.name not in ("matching", "recommendation"):
            raise ValueError("this policy plays matching and recommendation")
        self.problem, self.memory = problem, torch.zeros(len(seeds), problem.n_resources, MEMORY)

    @torch.inference_mode()
    def act_batch(self, observations, masks):
        logits, self.memory = self.network(self.problem, observations, masks, self.memory)
        return logits.argmax(1)


def train(env, steps=STEPS, seed=0):
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    network, expert = Network(), ibol_agents.batched("ibol-learned")
    envs, seeds = gym.make_vec(env, NUM_ENVS, flatten=True), range(seed * NUM_ENVS, (seed + 1) * NUM_ENVS)
    (observations, _), problem = envs.reset(seed=seeds[0]), envs.unwrapped.problem
    expert.reset_batch(envs, seeds)
    optimiser, updates = torch.optim.Adam(network.parameters(), LEARNING_RATE), max(1, steps // (NUM_ENVS * WINDOW))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)
    memory, ended = torch.zeros(NUM_ENVS, problem.n_resources, MEMORY), torch.zeros(NUM_ENVS, dtype=torch.bool)
    for _ in range(updates):
        loss, memory = 0.0, memory.detach()
        for _ in range(WINDOW):
            logits, memory = network(problem, observations, envs.unwrapped.action_masks(), memory)
            labels, actions = torch.as_tensor(expert.act_batch(observations)), logits.argmax(1).numpy()
            counted = ~ended & (labels < problem.pass_action)  # A row that has ended spends this step on its reset.
            loss += nn.functional.cross_entropy(logits[counted], labels[counted], reduction="sum") / NUM_ENVS
            following, _, terminated, _, infos = envs.step(actions)
            expert.update_batch(observations, actions, infos["outcome"])
            observations, memory, ended = following, memory * ~ended[:, None, None], torch.as_tensor(terminated)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return Recurrent(network)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--env", default="IBOLRecommendationMixed-v0")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    agent = train(given.env, given.steps, given.seed)
    print(ibol_agents.benchmark({"recurrent": agent, "ibol-root": "ibol-root"}, envs=[given.env], quick=given.quick))

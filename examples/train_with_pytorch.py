"""PPO in plain PyTorch on the vector environment, with masks. It ends by running the benchmark. Copy it and edit.

python examples/train_with_pytorch.py [--steps N] [--seed N] [--quick] [--out FOLDER]
"""

import argparse
import copy

import gymnasium as gym
import torch
from torch import nn

import ibol_agents

ENV = "IBOLRecommendationMixed-v0"
NUM_ENVS, ROLLOUT, EPOCHS, MINIBATCH = 512, 8, 2, 1024
LEARNING_RATE, GAMMA, LAMBDA, CLIP, ENTROPY = 2e-3, 0.9, 0.5, 0.2, 0.01
N_FEATURES, WIDTH = 8, 32


def features(observations, n_products):
    """Batch × products × features, from flat observations. None depends on the sizes, so the policy plays any."""
    n_segments = (observations.shape[1] - 3 * n_products) // (2 * n_products + 1)
    table = n_segments * n_products
    # The fields lie in alphabetical order.
    fields = observations.split([n_products, n_segments, table, n_products, n_products, table], dim=1)
    capacity, segment, estimates, stock, prices, uncertainty = fields

    def own(values):  # The row of the customer's segment.
        return (values.view(-1, n_segments, n_products) * segment[:, :, None]).sum(1)

    trials = uncertainty**-2 - 1
    trust = trials / (trials + 10)
    level = ((trust * estimates).sum(1, keepdim=True) + 0.1) / (trust.sum(1, keepdim=True) + 0.5)
    # Rates are relative to the market's level, so that 3% and 60% look alike.
    evidence = own(trials) * level
    worth = prices * (evidence * own(estimates) / level + 1) / (evidence + 1)
    doubt, ahead = (1 + evidence).rsqrt(), stock - stock.mean(1, keepdim=True)
    columns = [worth / worth.amax(1, keepdim=True), worth.log() / 2, doubt, prices * doubt, prices, stock, ahead]
    return torch.stack([*columns, 4 * capacity], dim=2)


class Agent(nn.Module):
    """One network scores each product, and the critic pools over them."""

    def __init__(self):
        super().__init__()
        self.actor = nn.Sequential(
            nn.Linear(N_FEATURES, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1)
        )
        self.critic = nn.Sequential(nn.Linear(2 * N_FEATURES, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))

    def logits(self, items, masks):
        # The last action passes. It is always allowed, but worth taking only when nothing else is.
        return nn.functional.pad(5 * self.actor(items).squeeze(2), (0, 1), value=-1e4).masked_fill(~masks, -1e9)

    def value(self, items):
        return self.critic(torch.cat([items.mean(1), items.amax(1)], dim=1)).squeeze(1)

    def forward(self, observations, masks):
        return self.logits(features(observations, masks.shape[1] - 1), masks).argmax(1)


def train(steps, seed):
    torch.manual_seed(seed)
    envs = gym.make_vec(ENV, NUM_ENVS, flatten=True, reward="expected", autoreset_mode="SameStep")
    agent, n_products = Agent(), envs.single_action_space.n - 1
    optimizer, updates = torch.optim.Adam(agent.parameters()), max(1, steps // (NUM_ENVS * ROLLOUT))
    items = features(torch.from_numpy(envs.reset(seed=seed * NUM_ENVS)[0]), n_products)
    checkpoints = []
    for update in range(updates):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        rollout = []
        with torch.no_grad():
            for _ in range(ROLLOUT):
                masks = torch.from_numpy(envs.action_masks())
                choice = torch.distributions.Categorical(logits=agent.logits(items, masks), validate_args=False)
                actions = choice.sample()
                observations, rewards, terminated, _, _ = envs.step(actions.numpy())
                results = torch.from_numpy(rewards).float(), torch.from_numpy(~terminated)
                rollout.append((items, masks, actions, choice.log_prob(actions), agent.value(items), *results))
                items = features(torch.from_numpy(observations), n_products)
            seen, masks, actions, log_probs, values, rewards, going = map(torch.stack, zip(*rollout, strict=True))
            advantages, advantage, following = torch.zeros_like(values), 0.0, agent.value(items)
            for t in reversed(range(ROLLOUT)):
                advantage = rewards[t] - values[t] + GAMMA * going[t] * (following + LAMBDA * advantage)
                advantages[t], following = advantage, values[t]

        batch = [part.flatten(0, 1) for part in (seen, masks, actions, log_probs, advantages, advantages + values)]
        for _ in range(EPOCHS):
            for rows in torch.randperm(NUM_ENVS * ROLLOUT).split(MINIBATCH):
                optimizer.zero_grad()
                loss(agent, *(part[rows] for part in batch)).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()
        if (updates - 1 - update) % max(1, updates // 8) == 0:
            checkpoints.append((score := validate(agent), copy.deepcopy(agent)))
            print(f"{(update + 1) * NUM_ENVS * ROLLOUT:>10,} steps: {score:.3f} of OPT")
    # A short discount gives no credit for exploring, so the last policy need not be the best.
    return max(checkpoints, key=lambda checkpoint: checkpoint[0])[1].eval()


def validate(agent):
    """Make your choices by this score, so that the benchmark's markets stay unseen."""
    settings = {"stream": "validation"}
    results = ibol_agents.compare(ENV, [ibol_agents.from_policy(agent)], 256, env_kwargs=settings, progress=False)
    return results.summary()["ratio"].item()


def loss(agent, items, masks, actions, old_log_probs, advantages, returns):
    choice = torch.distributions.Categorical(logits=agent.logits(items, masks), validate_args=False)
    ratios = (choice.log_prob(actions) - old_log_probs).exp()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
    return (0.5 * (agent.value(items) - returns) ** 2 - gain - ENTROPY * choice.entropy()).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=float, default=3e6)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="a tenth of the benchmark, not for reporting")
    parser.add_argument("--out", help="a folder for the benchmark's report")
    options = parser.parse_args()
    torch.set_num_threads(1)

    policy = ibol_agents.from_policy(train(int(options.steps), options.seed))
    policy.trained_on_truth = True  # reward="expected" uses the true probabilities, so tables mark the policy.
    print(ibol_agents.benchmark({"mine": policy}, envs=[ENV], quick=options.quick, out=options.out))

"""A user's own network in `compare`."""

from functools import partial

import gymnasium as gym
import torch
from measuring import Result, in_turn
from sb3_contrib import MaskablePPO

from ibol_agents import compare, from_policy, from_sb3

MATCHING, SETTINGS = "IBOLMatching-v0", {"horizon": 2_000}


class Stepwise:
    """The same network as a plain agent."""

    def __init__(self, function):
        self.function = function

    def reset(self, problem, seed):
        self.problem = problem

    def act(self, observation):
        with torch.no_grad():
            return int(self.function(self.problem.layout.join(observation), self.problem.action_mask(observation)))

    def update(self, observation, action, outcome):
        pass


def policy():
    model = MaskablePPO("MlpPolicy", gym.make(MATCHING, flatten=True), seed=0)
    network = torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)

    def best(observations, masks):
        scores = network(torch.as_tensor(observations))
        return scores.masked_fill(~torch.as_tensor(masks), -torch.inf).argmax(-1)

    stacked = [lambda env: gym.wrappers.FrameStackObservation(env, 4)]
    runs = [
        (from_policy(best), 128),
        (from_sb3(model), 128),
        (Stepwise(best), 8),
        (from_policy(lambda frames, masks: best(frames[:, -1], masks), stacked), 64),
    ]
    times = in_turn(*(partial(compare, MATCHING, [agent], count, 0, SETTINGS, progress=False) for agent, count in runs))
    ours, sb3, stepwise, wrapped = (
        1e6 * t / count / SETTINGS["horizon"] for t, (_, count) in zip(times, runs, strict=True)
    )
    detail = f"{ours:.1f} µs a step; {wrapped:.0f} µs behind a frame stack"
    yield Result("A torch MLP through `from_policy` against `from_sb3`", sb3 / ours, "×", detail, at_least=1)
    yield Result(
        "The same against an agent that takes one step at a time",
        stepwise / ours,
        "×",
        f"{stepwise:.0f} µs a step",
        at_least=20,
    )

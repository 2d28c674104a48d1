"""The shared network as a MaskablePPO policy: one small network scores every item from that item's own features."""

from typing import Any, NamedTuple

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from ibol_envs import HotelProblem, Problem
from ibol_envs.kernels.arrays import Array

from .features import N_FEATURES, describe_batch, features_of
from .network import HIDDEN

_PASS_LOGIT = -1e4
"""With one price per resource, passing never helps. The mask leaves it as the only choice when nothing can earn."""
_SHARPNESS = 8.0
"""Arms differ little, so a good policy needs large logits. Scaling the scores spares the weights a long climb."""


class Described(NamedTuple):
    items: torch.Tensor
    time_left: torch.Tensor
    """For the critic alone, and 0 unless the horizon is revealed. The actor never sees it."""


class ItemFeatures(BaseFeaturesExtractor):
    def __init__(self, observation_space: Any, problem: Problem) -> None:
        self.problem, self.features = problem, features_of(problem)
        super().__init__(observation_space, len(self.features.item_product) * N_FEATURES)

    def forward(self, observations: Any) -> Described:
        if isinstance(observations, dict) and "observation" in observations:
            observations = observations["observation"]
        elif isinstance(observations, dict):
            observations = torch.cat([observations[name] for name in self.problem.layout.slices], dim=1)
        rows = np.ascontiguousarray(observations.cpu().numpy(), np.float32)
        items = torch.from_numpy(describe_batch(self.problem, self.features, rows)).to(observations.device)
        clock = self.problem.layout.slices.get("time_left")
        return Described(items, observations[:, clock] if clock else items.new_zeros(len(items), 1))


def _over_items(layers: nn.Sequential, items: torch.Tensor) -> torch.Tensor:
    """Apply layers to every item, giving units × observations × items. Thin products run faster this way round."""
    units = items.flatten(0, 1).T
    for layer in layers:
        units = torch.addmm(layer.bias[:, None], layer.weight, units) if isinstance(layer, nn.Linear) else layer(units)
    return units.reshape(-1, *items.shape[:2])


class SharedNetworks(nn.Module):
    """The actor, and a critic that pools over products."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.actor = nn.Sequential(
            nn.Linear(N_FEATURES, HIDDEN), nn.ReLU(True), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(True), nn.Linear(HIDDEN, 1)
        )
        self.item_critic = nn.Sequential(nn.Linear(N_FEATURES + 1, 32), nn.ReLU(True))
        self.critic = nn.Sequential(nn.Linear(32 + N_FEATURES, 64), nn.ReLU(True), nn.Linear(64, 1))
        self.assortments = torch.tensor(problem.assortments).float() if isinstance(problem, HotelProblem) else None
        self.items_per_product = len(features_of(problem).item_product) // problem.n_products

    def forward(self, described: Described) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(described), self.forward_critic(described)

    def forward_actor(self, described: Described) -> torch.Tensor:
        scores = _over_items(self.actor, described.items)[0]
        if self.assortments is None:
            return nn.functional.pad(_SHARPNESS * scores, (0, 1), value=_PASS_LOGIT)
        if len(self.assortments):
            return scores @ self.assortments.to(scores.device).T
        return torch.stack([torch.zeros_like(scores), scores], dim=-1).flatten(1)

    def forward_critic(self, described: Described) -> torch.Tensor:
        items, time_left = described
        products = items[:, :: self.items_per_product]
        timed = torch.cat([products, (4.0 * time_left - 2.0)[:, None].expand(-1, products.shape[1], 1)], dim=2)
        pooled = _over_items(self.item_critic, timed).mean(dim=2).T
        value: torch.Tensor = self.critic(torch.cat([pooled, items.amax(dim=1)], dim=1))
        return value


class SharedPolicy(MaskableActorCriticPolicy):
    """Use as `MaskablePPO(SharedPolicy, env, policy_kwargs={"problem": problem})`, with Dict or flat observations.

    `problem` gives the sizes. Prices and capacities are read from each observation.
    """

    def __init__(self, *args: Any, problem: Problem, **kwargs: Any) -> None:
        self.problem = problem
        extractor = {"features_extractor_class": ItemFeatures, "features_extractor_kwargs": {"problem": problem}}
        super().__init__(*args, **{**kwargs, **extractor})

    def _build(self, lr_schedule: Any) -> None:
        self.networks = SharedNetworks(self.problem)
        self.mlp_extractor = self.networks  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "problem": self.problem}

    def actor_arrays(self) -> dict[str, Array]:
        """All that is needed to play."""
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.networks.actor.state_dict().items()}

"""What the arena keeps of an episode."""

from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np

from ibol_envs import IBOLEnv, Instance
from ibol_envs.core.checks import MAX_CAPACITY
from ibol_envs.core.episodes import Episodes
from ibol_envs.core.machine import stock_of
from ibol_envs.core.stock import Stock, in_units
from ibol_envs.kernels.arrays import Array, Floats, Ints
from ibol_envs.kernels.compiled import kernel, struct

from ...guarding.certificate import Certificate

CURVE_POINTS = 40
CURVE_FIELDS = ("revenue", "stock", "scarcest")
CERTIFICATE_FIELDS = ("bound", "followed", "guard_floor")


@struct
class Trace(NamedTuple):
    """Attributes:
    marks: The numbers of customers after which the curve is sampled. The last is the horizon.
    curve: At each mark, the revenue so far, the share of all units left, and that of the scarcest resource.
    actions: Each customer's settled action, or no rows if they were not asked for.
    customers: How many the episode is scored on: all, unless a time limit cut it.
    certificate: A guard's `CERTIFICATE_FIELDS` at the end. For other agents it is empty.
    """

    marks: Ints
    curve: Floats
    actions: Array
    customers: int
    earned: Floats
    next_point: Ints
    certificate: Floats = np.zeros(0)

    @property
    def revenue(self) -> float:
        return float(self.curve[-1, 0])

    def after_customer(self, t: int, action: Ints, stock: Stock, revenue: float) -> None:
        self.earned[0] += revenue
        if len(self.actions):
            for entry in range(len(action)):
                self.actions[t, entry] = action[entry]
        while self.next_point[0] < len(self.marks) and self.marks[self.next_point[0]] == t + 1:
            self.sample_curve(stock, self.earned[0], self.curve[self.next_point[0]])
            self.next_point[0] += 1

    def sample_curve(self, stock: Stock, revenue: float, point: Floats) -> None:
        left, total, scarcest = 0.0, 0.0, 1.0
        for resource in range(len(stock.used)):
            used, capacity = stock.used[resource], stock.capacities[resource]
            units = in_units(stock, resource, capacity)
            weight = 1.0 if units < MAX_CAPACITY else 2.0**-100  # A stock without limit must not hide the others.
            left, total = left + weight * in_units(stock, resource, capacity - used), total + weight * units
            scarcest = min(scarcest, 1.0 - used / max(capacity, 1))
        point[0], point[1], point[2] = revenue, left / max(total, 1e-300), scarcest


def new_trace(horizon: int, action_length: int, keep_actions: bool) -> Trace:
    marks = -(-horizon * np.arange(1, CURVE_POINTS + 1) // CURVE_POINTS)
    actions = np.zeros((horizon if keep_actions else 0, action_length), np.int32)
    return Trace(
        marks, np.zeros((CURVE_POINTS, len(CURVE_FIELDS))), actions, horizon, np.zeros(1), np.zeros(1, np.int64)
    )


def with_certificate(trace: Trace, certificate: Certificate) -> Trace:
    return trace._replace(certificate=np.array([certificate.bound, certificate.followed, certificate.floor]))


class Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Plays one instance, whatever the wrappers around it ask for, and traces it."""

    def __init__(self, env: gym.Env[Any, Any], instance: Instance, customers: int, keep_actions: bool) -> None:
        super().__init__(env)
        self._instance, self._episodes = instance, cast(IBOLEnv, env.unwrapped).episodes
        self._trace, self._due = new_trace(customers, instance.problem.action_length, keep_actions), 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self._due:
            raise ValueError("a wrapper reset the environment in mid-episode, so the episode cannot be scored. Drop it")
        started = self.env.reset(seed=seed, options={**(options or {}), "instance": self._instance})
        if self._episodes.instance(0).key != self._instance.key:
            raise ValueError("a wrapper of the environment must pass seed and options on to reset")
        return started

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        trace, state = self._trace, self._episodes.state
        served = int(state.served[0])
        if len(trace.actions):
            trace.actions[served - 1] = state.actions[0]
        if served >= self._due:
            sample_row(trace, self._episodes, 0)
            self._due = int(trace.marks[min(int(np.searchsorted(trace.marks, served, "right")), CURVE_POINTS - 1)])
        if result[3] and not result[2]:
            self._trace = trace._replace(customers=served)
        self.outcome = result[4]["outcome"] if "outcome" in result[4] else state.outcomes[0].copy()
        self.revenue = self._episodes.answer_revenues.item()
        return result

    def finish(self) -> Trace:
        sample_row(self._trace, self._episodes, 0)
        return self._trace._replace(actions=self._trace.actions[: self._episodes.state.served[0]])


def sample_row(trace: Trace, episodes: Episodes, row: int) -> None:
    """Fill the curve from here on, in case the episode is cut short."""
    state = episodes.state
    first = int(np.searchsorted(trace.marks, state.served[row]))
    _sample_from(trace, first, stock_of(state, episodes.stock, row), float(state.revenues[row]))


@kernel
def _sample_from(trace: Trace, first: int, stock: Stock, revenue: float) -> None:
    for point in range(first, len(trace.curve)):
        trace.sample_curve(stock, revenue, trace.curve[point])

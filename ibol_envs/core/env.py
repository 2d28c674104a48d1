"""The Gymnasium environment that every scenario runs in."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym

from ..kernels.arrays import Array, Flags
from ..kernels.state import derived
from . import checks, rendering
from .episodes import Episodes
from .instance import Instance
from .problem import Problem, checked_delay
from .scenario import Scenario
from .shell import MASK_PLACES, Shell

SHARED_SETTINGS = {
    "flatten": "Give each observation as one Box vector instead of a Dict.",
    "render_mode": "'ansi' for text or 'rgb_array' for pictures.",
    "masks": "'info' or 'observation' adds an int8 action_mask there.",
    "reward": "'expected' rewards each action with its true expected revenue, for training. Scores stay realised.",
    "delay": "How many customers later each one answers. The sale happens then, if the stock still lasts.",
    "history": "Add the last action, outcome and reward to the observation, for a policy with memory.",
    "estimates": "False drops the estimates and the uncertainty, so that a policy must do the learning itself.",
    "pending": "False drops the open offers that a delay adds, so that a policy trained without one can play.",
}
REWARDS = {"realised": False, "expected": True}


class IBOLEnv(Shell, gym.Env[Any, Any]):
    """Base of all environments. A subclass turns its settings into a `Scenario`, and explains them in `settings`."""

    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 8}  # noqa: RUF012
    settings: ClassVar[Mapping[str, str]] = {}
    own_arrivals: ClassVar[Mapping[str, Any]] = {}
    """Arrival processes beyond those that every environment has."""

    def __init__(
        self,
        scenario: Scenario,
        flatten: bool = False,
        render_mode: str | None = None,
        masks: str | None = None,
        reward: str = "realised",
        delay: int = 0,
        history: bool = False,
        estimates: bool = True,
        pending: bool = True,
        **unknown: Any,
    ) -> None:
        checks.known_settings(unknown, self.defaults())
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        scenario = scenario.with_delay(delay) if checked_delay(delay) else scenario
        shown = checks.flag("history", history), checks.flag("estimates", estimates), checks.flag("pending", pending)
        if shown != (False, True, True):
            scenario = scenario.with_problem(scenario.problem.showing(*shown))
        self.scenario, self.render_mode = scenario, render_mode
        if not isinstance(reward, str):
            raise ValueError(f"reward must be {' or '.join(map(repr, REWARDS))}. For what sales earn, set rewards")
        self.expects = REWARDS[checks.one_of("reward", reward.replace("realized", "realised"), REWARDS)]
        self.action_space = copy.deepcopy(scenario.problem.action_space)
        self.present(flatten, masks)
        self.episodes = Episodes(scenario.problem, 1, scenario.arrivals.longest, self.expects)
        self._fields = list(scenario.problem.layout.slices.items())
        self._ended = True

    def present(self, flatten: bool, masks: str | None) -> None:
        """Choose the form of observations, as the settings of these names do."""
        problem, self.flatten = self.scenario.problem, checks.flag("flatten", flatten)
        self.masks_in = None if masks is None else checks.one_of("masks", masks, MASK_PLACES)
        self.observation_space = problem.layout.space(self.flatten, problem.mask_length * (masks == "observation"))

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Every setting, with its value in the signature."""
        parameters = {**inspect.signature(cls).parameters, **inspect.signature(IBOLEnv).parameters}
        return {name: p.default for name, p in parameters.items() if p.default is not p.empty}

    @property
    def instance(self) -> Instance:
        """The hidden arrivals and parameters of the current episode."""
        return self._started().instance(0)

    @property
    def problem(self) -> Problem:
        """What an agent may know."""
        return self.instance.problem if self.episodes.n_started else self.scenario.problem

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Draw a new episode, or replay `options["instance"]`."""
        super().reset(seed=checks.python_seed(seed))
        given = (options or {}).get("instance")
        self.episodes.start(0, self.scenario.draw(self.np_random) if given is None else self.scenario.accepted(given))
        self._ended = False
        info = {"outcome": self._rows[2].copy()}  # Zeros. Minari records infos only if every one has the same keys.
        return self._observation(info), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._ended:
            raise gym.error.ResetNeeded("no customer is waiting: call reset() before step(), and after an episode ends")
        episodes, (encoded, _, outcome) = self.episodes, self._rows
        episodes.problem.encode(action, encoded)
        self._ended = episodes.step() == 1
        info = {"outcome": outcome.copy()}
        return self._observation(info), episodes.rewards.item(), self._ended, False, info

    def action_masks(self) -> Flags:
        """The actions that can still earn something, and passing."""
        mask: Flags = self._started().masks()[0]
        return mask

    def render(self) -> Any:
        return rendering.render(self._started(), 0, self.render_mode)

    @derived
    def _rows(self) -> tuple[Array, Array, Array]:
        """Views of the action, observation and outcome. Making them anew would take a tenth of each step."""
        state = self.episodes.state
        return state.actions[0], state.observations[0], state.outcomes[0]

    def _observation(self, info: dict[str, Any]) -> Any:
        flat = self._rows[1].copy()
        observation = flat if self.flatten else {name: flat[part] for name, part in self._fields}
        return observation if self.masks_in is None else self._masked(observation, info)

    def _started(self) -> Episodes:
        if not self.episodes.n_started:
            raise gym.error.ResetNeeded("there is no episode yet: call reset() first")
        return self.episodes

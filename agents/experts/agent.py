"""`batched`: an agent on each row of a vector environment, for labels inside a training loop."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ibol_envs import Instance
from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Array, Flags, Observation

from ..arena.scheduling.workers import count_jobs
from ..core.interface import is_agent, is_given_truth, label_of, trained_on_truth, wants_instance
from ..core.registry import make
from ..policies.batch_agent import BatchAgent
from ..policies.pytorch import as_array
from .player import can_be_seated
from .restarts import GIVE_ENVS, FromObservations, restarts_of
from .rows import CompiledRows, PythonRows, row_in


def batched(agent: Any, jobs: int = -1) -> "Batched":
    """A `BatchAgent` that takes, in each row, the actions that `agent` would take alone.

    Call `reset_batch(envs, seeds)` once. Then at every step call `act_batch` with the environment's own observations,
    and `update_batch` with the actions that were really played. A row starts anew whenever its environment does.

    Args:
        agent: A string for `make`, or any agent. A compiled one serves all rows in one call.
        jobs: The most cores that this call uses; -1 for all. Each gets at least 256 rows. Actions do not depend on it.
    """
    if not (isinstance(agent, str) or is_agent(agent)):
        raise ValueError(f"batched takes a name, or an object with reset, act and update methods, not {agent!r}")
    return Batched(make(agent) if isinstance(agent, str) else agent, count_jobs(jobs))


class Batched(BatchAgent):
    """What `batched` returns.

    Attributes:
        seeds: The seed of each row's episode. Each autoreset adds the number of rows to it.
    """

    _rows: CompiledRows | PythonRows | None = None

    def __init__(self, agent: Any, jobs: int) -> None:
        self._jobs = jobs
        self.agent, self.name, self.trained_on_truth = agent, f"batched {label_of(agent)}", trained_on_truth(agent)
        self.knows_truth = is_given_truth(agent)

    def reset_batch(self, problem: Any, seeds: Sequence[int | None]) -> None:
        """`problem` may be the vector environment. That, or its own `problem`, gives each new episode's market."""
        if not hasattr(seeds, "__len__") or not len(seeds):
            raise ValueError(f"seeds must have a seed for each row, such as range(envs.num_envs), not {seeds!r}")
        self._rows, self.seeds, size = None, [checks.python_seed(seed) for seed in seeds], len(seeds)
        self._restarts = restarts = restarts_of(problem, size)
        if restarts.size != size:
            raise ValueError(f"the environment has {restarts.size} rows, so it needs as many seeds, not {size}")
        self._problem = restarts.problem
        self._served, self._starts = np.zeros(size, np.int64), np.zeros(size, np.int64)
        """For each row: the customers of its episode so far, and `restarts`' count of its episodes."""
        self._playing, self._acts, self._is_answered = np.zeros(size, np.bool_), 0, False
        self._unfinished: dict[str, Flags] = {}
        """The rows that a call which raised has yet to serve. Making that call again serves only those."""
        # Without the environment, only Python can find which of an instance's customers with features has come.
        searches = isinstance(restarts, FromObservations) and self._problem.has_features and wants_instance(self.agent)
        rows: CompiledRows | PythonRows = PythonRows(self.agent, self._problem, size)
        if can_be_seated(self.agent, self._problem) and not searches:
            rows = CompiledRows(self.agent, self._problem, size, self._jobs)
        rows.start(0, self._problem, self.seeds[0])  # An agent that cannot play says so now.
        self._rows, self._revealed = rows, list[Instance]()

    @property
    def reveal(self) -> Callable[[Instance | Sequence[Instance]], None]:
        """Takes each row's instance, if `reset_batch` got no environment. Only an agent given the truth has it."""
        self.agent.reveal  # noqa: B018 (It raises AttributeError for other agents.)
        return self._reveal

    def _reveal(self, instances: Instance | Sequence[Instance]) -> None:
        self._running()
        given = [instances] if isinstance(instances, Instance) else list(instances)
        if len(given) != len(self.seeds):
            raise ValueError(f"reveal takes an instance for each of {len(self.seeds)} rows, not {len(given)}")
        self._revealed = given

    def act_batch(self, observations: Any) -> Array:
        """Each row's action. A row whose episode is over passes."""
        rows, problem, observations = self._running(), self._problem, self._checked(observations)
        starts, waiting, served = self._restarts.look(observations)
        for row in (starts != self._starts).nonzero()[0].tolist():
            self._start(row, row_in(observations, row))
            self._starts[row] = starts[row]
        if not self._acts and not self._starts.all():
            raise ValueError("the environment has no episodes yet: call its reset first")
        if not self._is_answered and (self._awaiting() & waiting).any():
            raise ValueError(
                "the last step's outcomes are missing. Call update_batch after each step"
                + f", once the first {problem.delay} are over" * bool(problem.delay)
            )
        if served is not None and np.count_nonzero(late := (served != self._served) & waiting):
            row = int(late.argmax())
            raise ValueError(
                f"row {row} is at customer {served[row]}, and the expert at customer {self._served[row]}. Call "
                "act_batch once before each step, from the environment's reset on"
            )
        self._playing = waiting
        wanted = self._unfinished.setdefault("act", waiting.copy())
        actions = problem.decode_batch(rows.act(wanted, self._served, observations))
        del self._unfinished["act"]
        self._served, self._acts, self._is_answered = self._served + waiting, self._acts + 1, False
        if np.count_nonzero(waiting) < len(waiting):
            actions[~waiting] = problem.pass_action
        return actions

    def update_batch(self, observations: Any, actions: Array, outcomes: Array) -> None:
        """With a delay, give those of `delay` steps before. A row that has started anew since then ignores them."""
        rows, problem, observations = self._running(), self._problem, self._checked(observations)
        if self._is_answered or self._acts <= problem.delay:
            raise ValueError(
                f"update_batch answers the act_batch of {problem.delay} steps before, once. Keep its observations "
                "and actions until then"
                if problem.delay
                else "update_batch answers an act_batch, once. It takes no history"
            )
        outcomes = np.asarray(as_array(outcomes))
        if outcomes.shape != (shape := (len(self.seeds), problem.n_products)):
            raise ValueError(f"outcomes must be infos['outcome'], of shape {shape}, not {outcomes.shape}")
        if outcomes.dtype != np.int8 and not np.isin(outcomes, (0, 1)).all():
            raise ValueError("outcomes must be 0 or 1 for each row and product")
        wanted = self._unfinished.setdefault("update", self._awaiting())
        rows.update(wanted, observations, np.asarray(as_array(actions)), np.ascontiguousarray(outcomes, np.int8))
        del self._unfinished["update"]
        self._is_answered = True

    def _awaiting(self) -> Flags:
        """The rows in which the last step brought an answer."""
        return self._playing & (self._served > self._problem.delay)

    def _start(self, row: int, observation: Observation) -> None:
        rows, (problem, instance) = self._running(), self._restarts.episode_of(row, observation)
        is_first, seed = not self._served[row], self.seeds[row]
        if wants_instance(self.agent) and instance is None:
            if not (is_first and self._revealed):
                raise ValueError(f"{label_of(self.agent)} needs the truth of each new episode. {GIVE_ENVS}")
            instance = self._revealed[row]
        seed = seed if is_first or seed is None else seed + len(self.seeds)
        rows.start(row, problem, seed)
        if wants_instance(self.agent) and instance is not None:
            rows.reveal(row, instance)
        self.seeds[row], self._served[row] = seed, 0

    def _checked(self, observations: Any) -> Any:
        if not isinstance(observations, np.ndarray):
            is_dict = isinstance(observations, Mapping)
            observations = {k: as_array(v) for k, v in observations.items()} if is_dict else as_array(observations)
        if self._problem.layout.field(observations, "inventory").shape[:-1] != (len(self.seeds),):
            raise ValueError(f"expected an observation for each of {len(self.seeds)} rows")
        return observations

    def _running(self) -> CompiledRows | PythonRows:
        if self._rows is None:
            raise RuntimeError("call expert.reset_batch(envs, seeds) before act_batch, update_batch or reveal")
        return self._rows

    def _rows_are_apart(self) -> bool:
        return True

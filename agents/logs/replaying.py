"""`replay`: checking that a log can answer the question, and playing each agent through it."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ibol_envs import Log, Problem, RecommendationProblem
from ibol_envs.core import checks
from ibol_envs.core.stock import units_of
from ibol_envs.logs.propensities import worst_fault
from ibol_envs.logs.translating import with_segments_as_features
from ibol_envs.progress import progress_bar
from ibol_envs.reading.features import MAX_CATEGORIES
from ibol_envs.reading.notes import some, warn

from ..arena.planning.plan import label_agents
from ..arena.planning.seeds import MAX_EPISODES, episode_seeds
from ..arena.playing.isolation import fresh_copy, repeatably
from ..core.interface import wants_instance
from ..core.registry import make
from ..experts.player import can_be_seated
from .episodes import Run, new_run, play_compiled, play_stepwise
from .overlap import shared_rows
from .results import Kept, Replay
from .warming import check_log, logs_of

_USUAL, _FOR_FEATURES = ("ibol-ts", "greedy-ts", "random"), ("ibol-linucb", "ibol-logistic")
_ORDERS = ("given", "shuffled")
_FEW_OPEN = 0.01


def replay(
    log: Log,
    agents: Iterable[Any] | Mapping[str, Any] | None = None,
    horizon: int | None = None,
    capacity: Any = None,
    rewards: Any = None,
    charge: str | None = None,
    seed: int = 0,
    *,
    order: str = "given",
    reveal_horizon: bool = True,
    progress: bool | None = None,
) -> Replay:
    """What each agent would have earned from a randomised log's customers, with your stock. See docs/logs.md.

    Args:
        log: From `read_log` or `Live.log`.
        agents: As in `compare`, but none that is given the truth. By default a few learners and random play.
        horizon: The customers in an episode. Each starts from fresh rows, full stock and an agent that is reset. By
            default the whole log is one episode, which has no interval.
        capacity, rewards, charge: As in `Log.make_problem`. A table's stock is by default unlimited, and its rewards 1.
        order: "shuffled" for a log that was sorted, or whose customers drift.
        reveal_horizon: Whether agents are told `horizon`. Observations then have `time_left`.
        progress: Show a bar on standard error. By default, only in a terminal or a notebook.
    """
    check_log(log)
    seed, order = checks.whole("seed", seed, 0, 2**63 - 1), checks.one_of("order", order, _ORDERS)
    horizon = None if horizon is None else checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)
    market = capacity, rewards, charge, horizon if checks.flag("reveal_horizon", reveal_horizon) else None
    problem, notes = log.make_problem(*market), list[str]()
    if problem.delay:
        notes.append(f"the log's problem has delay={problem.delay}, but in a replay customers answer at once.")
        problem = problem.with_delay(0)
    agents = usual_agents(log) if agents is None else agents
    made = {label: make(agent) if isinstance(agent, str) else agent for label, agent in label_agents(agents).items()}
    usable = _usable_rows(log, problem, order, notes)
    _check_length(usable, horizon, notes)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(5,)))
    usable = usable[rng.permutation(len(usable))] if order == "shuffled" else usable
    settings = {label: _setting_for(label, agent, usable, problem) for label, agent in made.items()}
    notes += _reports_of_overlap(made, log)
    lots, kept = rng.random(len(usable)), {}
    with progress_bar("rows", progress) as advance:
        for number, (label, agent) in enumerate(made.items()):
            own_log, own_problem = settings[label]
            shown = functools.partial(_show_progress, advance, label, number * len(usable), len(made) * len(usable))
            run = new_run(own_log, own_problem, lots)
            kept[label] = _episodes(agent, own_problem, run, horizon, seed, shown)
            if not kept[label].rows.size:
                raise _too_short(usable, horizon, f"{label} kept too few of them. ")
            notes += _reports_of_odd_count(label, usable, run)
    for note in notes:
        warn(note)
    return Replay(usable, problem, horizon, seed, notes, kept)


def usual_agents(log: Log) -> tuple[str, ...]:
    return _FOR_FEATURES * (log.problem.has_features and log.problem.context_kind.size > 0) + _USUAL


def _usable_rows(log: Log, problem: Problem, order: str, notes: list[str]) -> Log:
    """Refuse a log that was not randomised, and leave out the rows in which some offer had no chance."""
    if not len(log):
        raise ValueError("the log has no rows. A live system's has one for each decision whose answer was recorded")
    fault = worst_fault(log)
    if fault and not (fault.is_order and order == "shuffled"):
        if fault.is_grave:
            raise ValueError(f"log: {fault.text}")
        notes.append(f"log: {fault.text}.")
    n_open = np.count_nonzero((log.unanswered >= log.row_ids.min()) & (log.unanswered <= log.row_ids.max()))
    if n_open > _FEW_OPEN * len(log):
        notes.append(
            f"{n_open:,} decisions among the log's {len(log):,} have no answer. If buyers answer sooner than others, "
            "the revenues are biased. Record False for the customers who stayed silent."
        )
    if log.gaps is None:
        return log
    resources, items = log.gaps[:, :2].T
    prices = np.where(items < 0, problem.top_rewards[resources], problem.rewards[items])
    resources, _, starts, stops = log.gaps[prices * problem.capacities[resources] > 0].T
    begun, ended = (np.searchsorted(np.sort(edges), log.row_ids, "right") for edges in (starts, stops))
    if (usable := begun == ended).all():
        return log
    fact = (
        f"in {np.count_nonzero(~usable):,} of the log's {len(log):,} rows, one of "
        f"{some(problem.resource_names[resource] for resource in np.unique(resources))} was sold out or had no price"
    )
    remedy = "To keep such rows, make that capacity or price 0 in the replay too"
    if not usable.any():
        raise ValueError(f"{fact}, so no row shows what it would have earned. {remedy}")
    notes.append(f"{fact}. Those rows are left out. {remedy}.")
    return log[usable]


def _check_length(log: Log, horizon: int | None, notes: list[str]) -> None:
    if horizon is not None and len(log) < _rows_for(log, horizon):
        raise _too_short(log, horizon, "".join(f"Note that {note} " for note in notes))


def _rows_for(log: Log, customers: int) -> int:
    return math.ceil(round(customers / float(log.propensities.min()), 6))


def _too_short(log: Log, horizon: int | None, detail: str) -> ValueError:
    least = log.propensities.min()
    chance = f"a row is kept with the least propensity, {least:.3g}"
    if horizon is None:
        return ValueError(f"the log has {len(log):,} rows, and {chance}. {detail}Get a longer log")
    return ValueError(
        f"an episode of {horizon:,} customers needs about {_rows_for(log, horizon):,} rows, and the log has "
        f"{len(log):,}: {chance}. {detail}Lower horizon, or get a longer log. An interval needs two episodes or more"
    )


def _setting_for(label: str, agent: Any, log: Log, problem: Problem) -> tuple[Log, Problem]:
    """The log and the problem as this agent can play them. Every agent is tried before any plays."""
    if wants_instance(agent):
        raise ValueError(
            f"{label} is given the true probabilities, which a log lacks. Choose a learner, as with oracle=ts"
        )
    if (refusal := _refusal(agent, problem)) is None:
        return log, problem
    if isinstance(problem, RecommendationProblem) and problem.n_segments <= MAX_CATEGORIES:  # It may need features.
        log = with_segments_as_features(log)
        other = log.make_problem(problem.capacities, problem.rewards, problem.charge, problem.horizon)
        if _refusal(agent, other) is None:
            return log, other
    raise ValueError(f"{label}: {refusal}" + ". In a replay, give a horizon" * ("reveal_horizon" in refusal))


def _refusal(agent: Any, problem: Problem) -> str | None:
    try:
        repeatably(0, lambda _: fresh_copy(agent).reset(problem, 0))
    except ValueError as error:
        return str(error)
    return None


def _reports_of_overlap(agents: Mapping[str, Any], log: Log) -> Iterator[str]:
    count = functools.cache(lambda history: shared_rows(history, log))
    for label, agent in agents.items():
        if shared := max(map(count, logs_of(agent)), default=0):
            yield (
                f"{label} was warmed on about {shared:,} of the rows that it is replayed on, so it has seen their "
                "answers, and its revenue is too high. Split the log, as in log[:n] and log[n:]."
            )


def _reports_of_odd_count(label: str, log: Log, run: Run) -> Iterator[str]:
    """Whatever an agent does, the number of rows that it keeps is binomial if the propensities are right."""
    kept, due = int(run.kept.sum()), run.n_seen * log.propensities.min()
    if abs(kept - due) > max(5.0 * math.sqrt(due), 0.05 * due, 10):
        yield (
            f"{label} kept {kept:,} rows, but by the propensities it should keep about {due:,.0f}. So they are wrong "
            "for some customers, or the rows are sorted, and its revenue may be biased."
        )


def _episodes(
    agent: Any, problem: Problem, run: Run, horizon: int | None, seed: int, shown: Callable[[Run], None]
) -> Kept:
    play = play_compiled if can_be_seated(agent, problem) else play_stepwise

    def play_all(_: Any) -> Kept:
        run.rewind()  # `repeatably` starts again if the agent imports PyTorch.
        used, length = [], horizon
        for own in episode_seeds(seed, min(len(run.rows) // horizon, MAX_EPISODES) if horizon else 1).tolist():
            served, stock = play(agent, problem, own, run, horizon or len(run.rows), functools.partial(shown, run))
            if served < (length := horizon or served):  # Whether an episode is cut off is luck, so this biases nothing.
                break
            used.append(units_of(stock, stock.used))
        places = np.flatnonzero(run.kept)[: len(used) * (length or 0)].reshape(len(used), length or 0)
        return Kept(run.rows[places], run.passed[places], run.paid[places], np.array(used))

    return repeatably(seed, play_all)


def _show_progress(advance: Callable[..., None], label: str, before: int, total: int, run: Run) -> None:
    advance(before + run.n_seen, total, label)

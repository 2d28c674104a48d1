"""What a live system is started with, as the JSON that its file holds. No part of it is a pickle, or names code."""

import json
from typing import Any

import numpy as np

from ibol_envs import (
    ContextualProblem,
    Hotel,
    HotelProblem,
    Log,
    MatchingProblem,
    NetworkProblem,
    Problem,
    RecommendationProblem,
)
from ibol_envs.contextual.segments import BudgetedRecommendationProblem
from ibol_envs.core import checks
from ibol_envs.core.forecast import Forecast
from ibol_envs.core.stock import Usage
from ibol_envs.network.problem import Network
from ibol_envs.reading.features import Coding, ColumnCode

from ..arena.reuse.keys import identify
from ..core.interface import label_of, wants_instance
from ..core.registry import AGENTS, make, split_spec
from ..logs.warming import MARK

_MODELS = (
    MatchingProblem,
    RecommendationProblem,
    BudgetedRecommendationProblem,
    HotelProblem,
    NetworkProblem,
    ContextualProblem,
)
_HOTEL = ("no_purchase_weight", "uncertainty", "one_fare_per_room")


def described(problem: Any) -> dict[str, Any]:
    if type(problem) not in _MODELS:
        raise ValueError(
            "problem must be of matching, recommendation, the hotel, a network or customers with features, as from "
            f"env.unwrapped.problem or log.make_problem(), not {type(problem).__name__}"
        )
    facts = {
        "model": problem.name,
        "resources": problem.resource_names,
        "segments": problem.type_names,
        **{name: getattr(problem, name) for name in ("capacities", "rewards", "charge", "horizon", "delay")},
        "shows": [problem.shows_history, problem.shows_estimates, *([] if problem.shows_pending else [False])],
    }
    if isinstance(problem, MatchingProblem):
        facts |= {"n_arms": problem.n_arms, "arms": problem.arm_names}
    elif isinstance(problem, ContextualProblem):
        coding = problem.coding and [column._asdict() for column in problem.coding.columns]
        facts |= {"n_features": problem.n_features, "coding": coding}
    elif isinstance(problem, HotelProblem):
        limit = problem.max_offers if problem.max_offers < problem.n_products else None
        facts |= {name: getattr(problem, name) for name in (*_HOTEL, "resource_of", "mean_attractions")}
        facts |= {"max_offers": limit, "discrete_actions": bool(problem.discrete)}
    elif isinstance(problem, NetworkProblem):
        facts |= {"offers": problem.offer_names, "type_of": problem.type_of, "usage": problem.usage}
        facts |= {"forecast": problem.forecast and problem.forecast.rates, "ladder": problem.ladder}
    return dict(json.loads(json.dumps(facts, default=lambda value: value.tolist())))


def problem_from(facts: dict[str, Any]) -> Problem:
    capacities, rewards, model = np.array(facts["capacities"], np.float64), np.array(facts["rewards"]), facts["model"]
    problem: Any
    if model == "matching":
        problem = MatchingProblem(capacities, rewards, facts["n_arms"])
        problem.arm_names = facts["arms"]
    elif model == "recommendation":
        kind = BudgetedRecommendationProblem if facts["charge"] == "offer" else RecommendationProblem
        problem = kind(capacities, rewards, len(facts["segments"]))
    elif model == "contextual":
        problem = ContextualProblem(capacities, rewards, facts["n_features"], None, facts["charge"])
        if facts["coding"] is not None:
            problem.coding = Coding([ColumnCode(**column) for column in facts["coding"]])
    elif model == "hotel":
        fares = [rewards[np.equal(facts["resource_of"], room)].tolist() for room in range(len(capacities))]
        hotel = Hotel(facts["resources"], [1.0] * len(fares), fares, facts["mean_attractions"], facts["segments"])
        options = {name: facts[name] for name in (*_HOTEL, "max_offers", "discrete_actions")}
        problem = HotelProblem(hotel, capacities, "listed", **options)
    else:
        item, resource, amount = facts["usage"]
        usage = Usage(np.array(item, np.int64), np.array(resource, np.int64), np.array(amount, np.float64))
        names = facts["segments"], facts["resources"], facts["offers"]
        forecast = facts["forecast"] and Forecast(np.array(facts["forecast"]))
        problem = NetworkProblem(
            Network(*names, np.array(facts["type_of"]), rewards, usage, capacities), None, forecast
        )
        problem.ladder = facts["ladder"]
    problem.named(facts["resources"], facts["segments"])
    shown: Problem = problem.with_horizon(facts["horizon"]).with_delay(facts["delay"]).showing(*facts["shows"])
    return shown


def agent_from(spec: str) -> Any:
    """Only a registered name is built, so a file cannot name code to import. `sb3` still unpickles its model."""
    name, options = split_spec(spec)
    if name not in AGENTS and "." in name:
        raise ValueError(f"a live system stores only its agent's name. Give {name} one with ibol_agents.register")
    if name == "guard" and isinstance(options.get("agent"), str):
        agent_from(options["agent"])
    return make(spec)


def named(agent: Any) -> tuple[str, tuple[Log, ...]]:
    """The string that `make` builds an agent from, and the logs that warm it."""
    if isinstance(agent, str):
        return agent, ()
    spec, logs = label_of(agent).removesuffix(MARK), getattr(agent, "history", ())
    if split_spec(spec.partition(":")[0])[0] in AGENTS and hasattr(agent, "_without_episode"):
        twins = agent._without_episode(), agent_from(spec)._without_episode()
        for twin in twins:
            twin.name, twin.history = None, ()
        if identify(twins[0], {}).state == identify(twins[1], {}).state:
            return spec, logs
    raise ValueError(
        "a live system stores events and its agent's name, never the agent. Give a string such as 'ibol-ts', or "
        "warm('ibol-ts', log). An agent of your own needs a name from ibol_agents.register"
    )


def checked_truth(truth: Any, agent: Any, problem: Problem) -> list[float] | None:
    if not wants_instance(agent):
        if truth is not None:
            raise ValueError(
                f"{label_of(agent)} learns the probabilities, and takes no truth. Drop it, or use ib-known"
            )
        return None
    if truth is None or problem.has_features:
        given = "" if problem.has_features else f"Give yours as truth=, with shape {problem.option_shape}, or "
        raise ValueError(
            f"{label_of(agent)} must be given the true probabilities. {given}{'choose' if given else 'Choose'} a "
            "learner, as with oracle=ts"
        )
    values = checks.array("truth", truth, 0, 1 if problem.bernoulli else 1e9)
    return list(checks.shaped("truth", values, problem.option_shape, "problem.option_shape").ravel().tolist())

"""Builds every environment and agent of a plan once, so that a mistake shows before any work starts."""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from ibol_envs import Problem, __version__
from ibol_envs.core.clairvoyance import checked_grid
from ibol_envs.kernels.source import release

from ...core.interface import is_given_truth, trained_on_truth
from ...core.registry import make
from ...guarantees import why_no_floor
from ...guarding.agent import Guard
from ...guarding.loop import unguarded, unplayed_copy
from ...ibol.loop import is_compiled
from ..playing.clairvoyant import Clairvoyant
from ..playing.episode import cut_to
from ..playing.isolation import fresh_copy, repeatably
from ..playing.setup import EnvSetup
from ..reuse.files_used import FilesUsed
from ..reuse.keys import Identity, identify
from ..reuse.series import Series
from ..scheduling.jobs import Players
from .plan import Cell, Plan, describe_value, make_env

Reads = list[dict[str, bytes]]
"""The files that a cell's environment, and then each agent, read."""


class CheckedPlan:
    """Attributes:
    series: For each cell and agent. Unless the plan is `keyed`, nothing is digested, watched or reused.
    compiled: For each environment, one cell's problem and its agents that play in the compiled loop.
    """

    def __init__(self, plan: Plan, keyed: bool) -> None:
        self.plan, self.keyed, self._snapshot = plan, keyed, plan.files
        self.series: list[list[Series]] = []
        self.compiled: dict[str, tuple[Problem, list[Any]]] = {}
        self._cells = [self._check(cell) for cell in plan.cells]

    @property
    def description(self) -> dict[str, Any]:
        """The plan as the store keeps it."""
        for cell, own in zip(self._cells, self.series, strict=True):
            for agent, series in zip(cell["agents"], own, strict=True):
                agent["key"] = series.key
        options = {name: getattr(self.plan, name) for name in ("name", "episodes", "seed", "regret", "diagnoses")}
        return {**options, "ibol_version": __version__, "agent_seeds": True, "cells": self._cells}

    def build(self, cell: Cell) -> tuple[Players, Reads]:
        files: Reads = [{}]

        def fresh() -> gym.Env[Any, Any]:
            with self._snapshot.recording() as files[0]:
                return make_env(cell.env, cell.settings)

        setup, agents = EnvSetup(fresh), []
        for agent in cell.agents.values():
            with self._snapshot.recording() as reads:
                agents.append(make(agent) if isinstance(agent, str) else agent)
            files.append(reads)
        return Players(setup, agents), files

    def _check(self, cell: Cell) -> dict[str, Any]:
        settings = describe_value(cell.settings)
        try:
            players, files = self.build(cell)
            if self.plan.regret and (reason := players.setup.scenario.problem.outside_theorem):
                raise ValueError(
                    f"regret rests on the paper's Theorem 1, which does not apply here: {reason}. Drop --regret"
                )
            own = list(self._series(cell, settings, players, files))
            for series, agent in zip(own, players.agents, strict=True):
                with series.files_used.recording() if series.files_used else contextlib.nullcontext():
                    _check_willing(series.label, agent, players.setup)
        except ValueError as error:
            where = ", ".join(f"{key}={value}" for key, value in cell.labels.items())
            raise ValueError(f"{error} (at {where})" if where else str(error)) from None
        self.series.append(own)
        scenario = players.setup.scenario
        self.compiled[cell.env] = scenario.problem, list(filter(players.setup.is_native, players.agents))
        return {
            "env": cell.env,
            "settings": settings,
            "labels": dict(cell.labels),
            "top_reward": scenario.problem.largest_sale,
            "certain": scenario.is_certain(),
            "no_floor": why_no_floor(scenario.problem),
            "agents": [
                {"label": s.label, "knows_truth": is_given_truth(a), "trained_on_truth": trained_on_truth(a)}
                | ({"guard": a.terms.described(scenario.problem)} if isinstance(a, Guard) else {})
                for s, a in zip(own, players.agents, strict=True)
            ],
        }

    def _series(self, cell: Cell, settings: Any, players: Players, files: Reads) -> Iterator[Series]:
        if not self.keyed:
            for label in cell.agents:
                yield Series(label, "", key := f"{len(self.series)} {label}", {}, has_user_code=False, key=key)
            return
        world = _identify_world(players.setup, files[0])
        for label, agent, reads in zip(cell.agents, players.agents, files[1:], strict=True):
            own, place = identify(agent, reads), _hashed(cell.env, sorted(settings.items()), label, self.plan.seed)
            has_user_code = world.has_user_code or own.has_user_code or not players.setup.plain
            parts = {"ibol": release(), "the environment or a file that it reads": world.state, "the agent": own.state}
            identity = _hashed(parts, place if has_user_code else _joined(world, own))
            yield Series(
                label,
                place,
                identity,
                parts,
                has_user_code,
                _joined(world, own),
                FilesUsed() if has_user_code else None,
            )


def definitions_of(players: Players, files: Reads, index: int) -> dict[str, str]:
    """What an agent and its environment refer to now."""
    return _joined(_identify_world(players.setup, files[0]), identify(players.agents[index], files[1 + index]))


def _joined(world: Identity, agent: Identity) -> dict[str, str]:
    return {f"{name} of the environment": digest for name, digest in world.definitions.items()} | agent.definitions


def _identify_world(setup: EnvSetup, files: dict[str, bytes]) -> Identity:
    spec, scenario = setup.env.unwrapped.spec, setup.scenario
    assert spec is not None
    factory = load_env_creator(spec.entry_point) if isinstance(spec.entry_point, str) else spec.entry_point
    layers, env = [], setup.env
    while not setup.plain and isinstance(env, gym.Wrapper):
        layers.append([type(env), getattr(env, "_saved_kwargs", None)])
        env = env.env
    drawn_from = [vars(scenario.arrivals), scenario.draw_truth, scenario.reveal_horizon, setup.limit]
    facts = [type(scenario.problem), scenario.problem.rules, scenario.problem.capacities, scenario.problem.rewards]
    return identify([spec.id, sorted(spec.kwargs.items()), factory, layers, drawn_from, facts], files)


def _hashed(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _check_willing(label: str, agent: Any, setup: EnvSetup) -> None:
    problem = setup.scenario.problem
    try:
        if isinstance(agent, Clairvoyant):
            instance = setup.scenario.replay(0)
            checked_grid(cut_to(instance, setup.customers(instance)))
        elif is_compiled(unguarded(agent), problem):
            unplayed_copy(agent).reset(problem, 0)
        else:
            repeatably(0, lambda _: fresh_copy(agent).reset(problem, 0))
    except ValueError as error:
        raise ValueError(str(error) if isinstance(agent, Clairvoyant) else f"{label}: {error}") from None
    except Exception:  # Not a refusal but a fault, which the run reports with its seed.
        return

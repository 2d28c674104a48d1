"""Agents by name, and the `name:option=value` strings that select them."""

import importlib
import inspect
import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.reading.files import locate, read_bytes

from .extras import has_extra
from .interface import Agent, is_agent

F = TypeVar("F", bound=Callable[..., Any])

AGENTS: dict[str, Callable[..., Any]] = {}
"""The registered factories, by name."""


_USUAL = (
    *("ibol-ucb", "ibol-lazyucb", "ibol-ts", "ibol-pooled", "ibol-linucb", "ibol-logistic", "ibol-learned"),
    *("ibol-learned-linucb", "greedy-ucb", "greedy-ts", "conserv-ts", "dual-descent", "lp-resolve", "ppo"),
    *("ib-known", "greedy-known", "random"),
)


def register(name: str) -> Callable[[F], F]:
    """Make a class or a factory available under a name. `ibol list` shows the first line of its docstring."""

    def add(factory: F) -> F:
        AGENTS[name] = factory
        return factory

    return add


def parse_value(text: str) -> Any:
    """JSON if it is JSON (Python's spelling of true, false and null included), else the text."""
    try:
        return json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
    except json.JSONDecodeError:
        return text


def split_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """The name and the options in `name:option=value,option=value`."""
    in_file = spec.partition(":")[0] not in AGENTS and re.match(r"(.+?\.py:\w+)(?::(.*))?$", spec)
    name, listed = (in_file[1], in_file[2] or "") if in_file else spec.partition(":")[::2]
    options = {}
    separator = "," if name.strip() == "guard" else "[,:]"  # Options after a colon there are those of its advice.
    for item in re.split(separator + r"(?=\s*\w+=)", listed) if listed else []:
        key, equals, value = item.partition("=")
        if not equals:
            raise ValueError(
                f"cannot read the agent {spec!r}. Write it like ibol-lazyucb:epsilon=0.5, file.py:Class or module.Class"
            )
        options[key.strip()] = parse_value(value.strip())
    return name.strip(), options


def make(spec: str, /, **options: Any) -> Agent:
    """Build an agent from a registered name, `package.module.Class` or `file.py:Class`, each with optional options.

    >>> make("ibol-lazyucb", epsilon=0.5).name
    'ibol-lazyucb:epsilon=0.5'
    """
    if not isinstance(spec, str):
        raise ValueError(f"an agent's name must be text, not {spec!r}. Valid: {', '.join(AGENTS)}")
    name, written = split_spec(spec)
    options = {**written, **options}
    factory = _factory(name)
    signature = inspect.signature(factory)
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        checks.all_known(f"option of {name}", options, list(signature.parameters))
    try:
        signature.bind(**options)
    except TypeError as error:
        raise ValueError(f"{name}: {error}. Give it as {name}:option=value") from None
    agent = factory(**options)
    if not is_agent(agent):
        raise ValueError(f"{name} is not an agent: it needs the methods reset, act and update")
    if getattr(agent, "name", "") is None:
        agent.name = name + ":" * bool(options) + ",".join(f"{key}={value}" for key, value in options.items())
    return agent  # type: ignore[no-any-return]


def default_agents(problem: Problem) -> list[str]:
    """The built-in agents that can play a problem; `ppo` among them if the `rl` extra is installed."""

    def can_play(name: str) -> bool:
        if (name == "ppo" and not has_extra("rl")) or (name == "conserv-ts" and problem.bernoulli):
            return False
        try:
            make(name).reset(problem, 0)
        except ValueError:
            return False
        return True

    return list(filter(can_play, _USUAL))


def _factory(name: str) -> Callable[..., Any]:
    if name in AGENTS or "." not in name:
        return AGENTS[checks.one_of("agent", name, AGENTS)]
    if name.endswith(".py"):
        raise ValueError(f"name the agent's class too: {name}:MyAgent")
    where, _, attribute = name.rpartition(":" if ".py:" in name else ".")
    try:
        module = _run_file(where) if ".py:" in name else importlib.import_module(where)
    except (ImportError, SyntaxError) as error:
        raise ValueError(
            f"cannot load the agent {name}: {error}. Give file.py:Class, module.Class or one of {', '.join(AGENTS)}"
        ) from None
    if attribute in vars(module) and not callable(vars(module)[attribute]):
        raise ValueError(f"{attribute} in {where} is an object. Name a class, or a function that returns the agent")
    defined = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
    return getattr(module, checks.one_of(f"name in {where}", attribute, defined))  # type: ignore[no-any-return]


def _run_file(path: str) -> ModuleType:
    """Run a user's file. It is left out of `sys.modules`, so that its classes travel to workers by value."""
    module = ModuleType(f"ibol_user_{Path(path).stem}")
    module.__file__ = str(locate(path))
    code = compile(read_bytes(path), module.__file__, "exec")
    sys.modules[module.__name__] = module  # Dataclasses look their module up while it runs.
    if (folder := str(locate(path).parent.resolve())) not in sys.path:
        sys.path.append(folder)  # For the modules beside it, which its methods may import at any time.
    try:
        exec(code, vars(module))
    finally:
        del sys.modules[module.__name__]
    return module

"""`guard`, which checks its options and picks the class."""

from typing import Any

from ibol_envs.core import checks

from ..core.interface import is_agent, label_of
from ..core.registry import make
from ..oracles import named_oracle
from ..policies.batch_agent import plays_batches
from .agent import Guard
from .batch import BatchGuard
from .episode import Terms
from .floors import checked_floor

SLACK, CONFIDENCE = 4.0, 0.95


def guard(
    agent: Any = "ibol-learned",
    floor: float | None = None,
    oracle: str | None = None,
    slack: float = SLACK,
    confidence: float = CONFIDENCE,
) -> Guard:
    """Follow any agent while revenue covers floor times a bound on OPT, and balance otherwise.

    Its `certificate` says what share of OPT has been earned at least. docs/guard.md has the rule.

    Args:
        agent: The advice: a string for `make`, or any agent, `from_policy`'s too.
        floor: The share of OPT to keep, from 0 to 1 − 1/e. By default 0.5, or the highest that can be proved where
            several prices for one resource make that lower. A floor that you give is refused there instead.
        oracle: The name of the oracle that bounds the chances and balances. By default "klucb", or "linucb" for
            customers with features. "known" is given the truth.
        slack: The revenue may fall short by this many times √(top reward × bound).
        confidence: The chance with which the certificate's bound holds.
    """
    if not (isinstance(agent, str) or is_agent(agent)):
        raise ValueError(
            "guard takes a name, from_policy(function), from_sb3(model), or an object with all of the methods reset, "
            f"act and update, not {agent!r}"
        )
    if oracle is not None:
        named_oracle(oracle)
    terms = Terms(
        None if floor is None else checked_floor(floor),
        oracle,
        checks.number("slack", slack, 0, 1e6),
        checks.number("confidence", confidence, 0.01, 0.999999),
    )
    advice, usual = make(agent) if isinstance(agent, str) else agent, Terms(None, None, SLACK, CONFIDENCE)
    given = [f"{key}={value}" for key, value, same in zip(Terms._fields, terms, usual, strict=True) if value != same]
    name = ",".join([f"guard:agent={agent if isinstance(agent, str) else label_of(advice)}", *given])
    return (BatchGuard if plays_batches(advice) and not isinstance(advice, Guard) else Guard)(advice, terms, name)

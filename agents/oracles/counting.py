"""Oracles that keep trials and successes per option.

They also count the trials that are `pending`, as if each had come out at the option's
present estimate. The estimate stays and its uncertainty falls, so other options get their turn in the meantime.
"""

from ibol_envs import Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import CLOSES
from ibol_envs.core.tally import Tally
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline

from .base import CompiledOracle


class CountingOracle(CompiledOracle):
    """A compiled oracle whose state has a `tally`."""

    def estimates(self) -> Floats:
        """The posterior means under a uniform prior."""
        tally: Tally = self.state.tally
        return (tally.successes + 1.0) / (tally.trials + 2.0)


def options_met(problem: Problem) -> int:
    """About how many options one customer meets. Work that visits them all must be that much rarer than a customer."""
    return problem.n_products if problem.type_names else problem.n_options


@inline
def add_pending(pending: Floats, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> int:
    """Add `change` for each option that an offer tries, and list in `scratch.options` those whose index is out of date.

    Returns their number. Closing an offer of one option lists none, since `learn` follows and renews its index.
    """
    count = rules.evidence(context, action, scratch.sold, 0, scratch.options, scratch.hits)
    for position in range(count):
        pending[scratch.options[position]] += change
    return 0 if change == CLOSES and count == 1 else count


@inline
def with_pending(tally: Tally, pending: Floats, option: int) -> tuple[float, float]:
    """An option's successes and trials, with the pending trials at its success rate so far."""
    successes, trials = tally.successes[option], tally.trials[option]
    if pending[option] == 0.0:
        return successes, trials
    return successes + pending[option] * successes / max(trials, 1.0), trials + pending[option]

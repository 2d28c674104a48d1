"""The clairvoyant as a row of a comparison. It is computed and not played, so its revenue is an expectation."""

import math
from typing import Any, NoReturn

from ibol_envs import Instance, clairvoyant

from .trace import Trace, new_trace

CLAIRVOYANT = "clairvoyant"


class Clairvoyant:
    """A placeholder in a cell's list of agents. The arena calls `clairvoyant_trace` instead of playing it."""

    name = CLAIRVOYANT

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise ValueError("the clairvoyant is a value and plays no episode. Use ibol_envs.clairvoyant(instance)")

    reset = reveal = act = update = _refuse


def clairvoyant_trace(instance: Instance) -> Trace:
    """A trace whose final revenue is the clairvoyant's expected revenue. Nothing is played, so the rest is NaN."""
    trace = new_trace(instance.horizon, instance.problem.action_length, keep_actions=False)
    trace.curve[:] = math.nan
    trace.curve[-1, 0] = clairvoyant(instance)
    return trace

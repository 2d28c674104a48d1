"""Which floors are proved, and where. docs/guarantees.md has the theorem."""

import math
import numbers

from ibol_envs import ContextualProblem, HotelProblem, MatchingProblem, NetworkProblem, Problem, RecommendationProblem
from ibol_envs.core import checks

from ..guarantees import why_no_floor
from ..potentials.multi_price import Costs, first_piece_ends

USUAL_FLOOR, HIGHEST_FLOOR = 0.5, 1.0 - math.exp(-1.0)
_ROUNDING = 1e-12
_MODELS = (MatchingProblem, RecommendationProblem, ContextualProblem, HotelProblem, NetworkProblem)


def checked_floor(floor: float) -> float:
    if isinstance(floor, numbers.Real):
        _at_most(float(floor), HIGHEST_FLOOR, "for any market: 1 − 1/e")
    return checks.number("floor", floor, 0, HIGHEST_FLOOR + _ROUNDING)


def floor_on(problem: Problem, costs: Costs, floor: float | None) -> float:
    """The floor to play at, if balancing prices by `costs`. Ladders limit it only where they give a proof."""
    highest = HIGHEST_FLOOR
    if problem.sells_units or problem.with_delay(0).outside_theorem is None:
        highest = -math.expm1(-first_piece_ends(costs)[problem.capacities > 0].min(initial=1.0))
    if floor is None:
        return min(USUAL_FLOOR, highest)
    return _at_most(floor, highest, "with these prices for one resource")


def _at_most(floor: float, highest: float, where: str) -> float:
    if floor > highest + _ROUNDING:
        shown = math.floor(highest * 1e4) / 1e4
        raise ValueError(f"floor={floor:g} is above {shown:g}, the highest that can be proved {where}. Lower it")
    return floor


def why_unproved(problem: Problem, oracle: str) -> str | None:
    """Why the guard's theorem does not cover this problem and oracle, if it does not."""
    if type(problem) not in _MODELS:
        return f"the theorem does not cover the {problem.name} model"
    if reason := why_no_floor(problem):
        return reason
    if oracle == "known":
        return None
    if problem.has_features:
        return "no confidence bound holds for chances that may be any function of the features"
    if oracle != "klucb" or not problem.bernoulli:
        return f"the errors of the oracle {oracle} have no proved bound on the {problem.name} model"
    return None

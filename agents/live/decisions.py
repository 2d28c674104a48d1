"""What passes between a live system and its caller: customers, decisions, outcomes and receipts."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ibol_envs import HotelProblem, Problem
from ibol_envs.core import checks
from ibol_envs.core.rules import products_offered
from ibol_envs.kernels.arrays import Ints, Words
from ibol_envs.kernels.streams import word_at

from ..core.exploring import explore_rows, exploring_stream, new_explorer
from .followers import Follower


@dataclass(frozen=True)
class Decision:
    """Attributes:
    id: For `record`. Ids count from 1.
    action: As in the problem's action space. `problem.pass_action` offers nothing.
    propensity: The chance that this action had, given the agent's own choice.
    offer: The action in words, such as a product's name, or "pass".
    """

    id: int
    action: Any
    propensity: float
    offer: str


@dataclass(frozen=True)
class Receipt:
    """What came of an answer. It is true if it made a sale.

    Attributes:
        too_late: The customer accepted, but the stock had gone. Nothing was sold, and they must be told.
    """

    sold: bool
    too_late: bool

    def __bool__(self) -> bool:
        return self.sold


def context_of(customer: Any, problem: Problem) -> Words:
    """A number is a segment's position, as in `problem.observation`."""
    kind, names = problem.context_kind, problem.type_names
    if customer is None:
        if kind.size != (1 if names else 0):
            raise ValueError(f"decide needs the customer's {problem.type_noun if names else f'{kind.size} numbers'}")
        customer = 0 if names else []
    is_number = isinstance(customer, numbers.Integral)
    if is_number and str(customer) in names and names.index(str(customer)) != customer:
        raise ValueError(f"{customer} is a {problem.type_noun}'s name, but not its position. Give the name, as text")
    customer = problem.read_customer(customer)
    if names and isinstance(customer, numbers.Integral):
        return np.array([checks.whole(f"the customer's {problem.type_noun}", customer, 0, len(names) - 1)], np.uint64)
    words: Words = kind.pack("customer", [customer])[0]
    return words


class Explorer:
    """Now and then plays a random action in place of the agent's. Its draw depends on the seed and the id alone."""

    def __init__(self, problem: Problem, rate: float, seed: int) -> None:
        explorer, self._key = new_explorer(problem.action_space, rate), exploring_stream(seed)[0]
        self._own, self._played = np.zeros((2, 1, len(explorer.sizes)), np.int64)
        self._mask, self._chance = np.zeros((1, problem.mask_length), np.bool_), np.zeros(1)
        self._stream = np.zeros((1, 1), np.uint64)
        self._explore = explore_rows.bind(explorer, self._stream, self._mask, self._own, self._played, self._chance)

    def decide(self, number: int, context: Words, follower: Follower) -> tuple[Decision, Ints]:
        """After the follower's `propose`. The action is also returned as kernels hold it."""
        problem, encoded = follower.problem, follower.action
        own = self._own[0] = problem.decode(encoded)
        self._mask[0] = follower.mask
        if isinstance(problem, HotelProblem) and problem.discrete and (closed := follower.closed_products()).any():
            self._mask[0] &= ~problem.assortments[:, closed].any(axis=1)  # Such an assortment is shown as another.
        with np.errstate(over="ignore"):
            self._stream[0] = word_at(self._key, number)
        self._explore()
        action = self._played[0].copy() if np.ndim(own) else self._played.item()
        problem.encode(action, encoded)
        return Decision(number, action, self._chance.item(), problem.describe_offer(context, encoded)), encoded


class Outcomes:
    """Checks an outcome against the offer that it answers."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rules, self._scratch = problem, problem.rules, problem.new_scratch()
        self._even_odds = np.full(problem.n_options, 0.5)

    def product_in(self, outcome: Any, context: Words, action: Ints) -> int:
        """The product that was accepted, or -1."""
        problem, given = self._problem, np.asarray(outcome, object)
        is_labelled = hasattr(outcome, "keys") and list(outcome.keys()) != list(range(problem.n_products))
        is_valid = given.shape in ((), (problem.n_products,)) and not is_labelled
        if not (is_valid and all(isinstance(v, numbers.Real | np.bool_) and v in (0, 1) for v in given.flat)):
            raise ValueError(
                f"outcome must be True or False, or a list with 0 or 1 for each of {problem.n_products} products, "
                f"not {outcome!r:.80}"
            )
        if not len(taken := np.flatnonzero(given)):
            return -1
        if len(taken) > 1:
            raise ValueError(f"a customer takes at most one product, but the outcome is {outcome}")
        products, chances = self._scratch.sold, self._scratch.chances
        offered = products[
            : products_offered(self._rules, self._even_odds, context, action, products, chances)
        ].tolist()
        if given.ndim and taken[0] in offered:
            return int(taken[0])
        if not given.ndim and len(offered) == 1:
            return int(offered[0])
        offer = f"the offer was {problem.describe_offer(context, action)!r}"
        if offered and not given.ndim:
            raise ValueError(f"{offer}, so True does not say what was taken. Give a 0 or 1 for each product")
        raise ValueError(f"{offer}, so {f'product {taken[0]} cannot' if offered else 'nothing can'} have been accepted")

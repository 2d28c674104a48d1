"""A live system's events, and all that follows from them without an agent: stock, prices and open decisions."""

import struct
from array import array
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ibol_envs import Log, NetworkProblem, Problem, RecommendationProblem
from ibol_envs.core.checks import MAX_CAPACITY
from ibol_envs.core.contexts import Features
from ibol_envs.kernels.arrays import Array, Floats, Ints, Words
from ibol_envs.logs.translating import rows_for
from ibol_envs.reading.features import Cells

DECISION, ANSWER, RESTOCK, REPRICE, HISTORY = range(5)
"""The kinds of event. A record is a head, and for the first and the last kind an offer, which ends it.

kind      subject     product      amount
DECISION                           the propensity
ANSWER    a decision  taken or -1  1 if that was a sale
RESTOCK   a resource               the units added
REPRICE   an item                  its new price
HISTORY               taken or -1

Decisions are counted from 0 here. An item is a position in `problem.rewards`. An offer is the customer, in the words
of `ibol_envs.core.contexts` without the hidden ones, and then the action as kernels hold it.
"""
_HEAD = struct.Struct("<Bqid")
_HEADS = np.dtype([("kind", "u1"), ("subject", "<i8"), ("product", "<i4"), ("amount", "<f8")])
OPEN = -2
_TICKS = 10**40
"""In a network's unit. They are fine enough to hold amounts exactly as they are written."""
_SLACK = 10**9
"""A sale still fits if it lacks one part in this many, as the last sixth of 5 does when it is 0.8333333333333334."""


class Events(NamedTuple):
    """Some events, each with all that an agent must be told of it.

    Attributes:
        subjects: An answer's decision, or a restock's resource.
        products: What an answer took, or -1.
        levels: The units that are left after a restock.
        words, offers: The customer and the action of a decision, or of the decision that is answered.
    """

    kinds: Ints
    subjects: Ints
    products: Ints
    levels: Floats
    words: Words
    offers: Ints


def head(kind: int, subject: int = 0, product: int = 0, amount: float = 0.0) -> bytes:
    return _HEAD.pack(kind, subject, product, amount)


class Books:
    """Attributes:
    shelves: The most units that each resource has ever had.
    version: It rises whenever `shelves` or the prices change.
    answers, sales: For each decision, the product taken, -1 or `OPEN`; and whether that was a sale.
    pending: The open decisions, as keys.
    warming: The records of history.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, kind = problem, problem.context_kind
        self._n_words = (kind.size + 1) // 2 if isinstance(kind, Features) else kind.n_words
        self._offer = np.dtype([("words", "<u8", (self._n_words,)), ("action", "<i4", (problem.action_length,))])
        self._heads, self._offers, self.warming = bytearray(), bytearray(), list[bytes]()
        self._levels = array("d")
        """For each event, the units left after it, if it is a restock."""
        self.answers, self.sales, self.pending = array("i"), bytearray(), dict[int, None]()
        self.shelves, self.prices = problem.capacities.astype(np.float64), np.array(problem.rewards)
        self._scale, self.version = 1 if problem.sells_units else _TICKS, 0
        self._left = list(map(self._ticks, self.shelves.tolist()))
        self._uses: list[list[tuple[int, int]]] = [[] for _ in self.prices]
        self._largest = [0] * problem.n_resources
        for item, resource, amount in zip(*(part.tolist() for part in problem.usage), strict=True):
            self._uses[item].append((resource, ticks := self._ticks(amount)))
            self._largest[resource] = max(self._largest[resource], ticks - ticks // _SLACK)
        self._first_offer = problem.first_offer.tolist() if isinstance(problem, NetworkProblem) else None
        self._charges_offers = problem.charge == "offer"
        self._gaps, self._since = list[tuple[int, int, int, int]](), dict[tuple[int, int], int]()
        """As in `Log.gaps`: those that are over, and the starts of the others."""
        for resource in range(problem.n_resources):
            self._note_stock(resource)
        for item in np.flatnonzero(self.prices == 0).tolist():
            self._note_price(item)

    def __len__(self) -> int:
        return len(self._levels)

    def offer(self, context: Words, action: Ints) -> bytes:
        return context[: self._n_words].astype("<u8").tobytes() + action.astype("<i4").tobytes()

    def take(self, record: bytes) -> None:
        """Enter an event."""
        (kind, subject, product, amount), level = _HEAD.unpack_from(record), 0.0
        if kind == DECISION:
            self.pending[len(self.answers)] = None
            self.answers.append(OPEN)
            self.sales.append(False)
            self._offers += record[_HEAD.size :]
            if self._charges_offers and (item := int.from_bytes(record[-4:], "little")) < len(self._uses):
                self._use(item)
        elif kind == ANSWER:
            del self.pending[subject]
            self.answers[subject], self.sales[subject] = product, amount > 0
            if amount and not self._charges_offers:
                self._use(self._item_of(subject, product))
        elif kind == RESTOCK:
            self._left[subject] += self._ticks(amount)
            if (level := self.units_left(subject)) > self.shelves[subject]:
                self.shelves[subject], self.version = level, self.version + 1
            self._note_stock(subject)
        elif kind == REPRICE:
            self.prices[subject], self.version = amount, self.version + 1
            self._note_price(subject)
        else:
            return self.warming.append(record)
        self._heads += record[: _HEAD.size]
        self._levels.append(level)

    def units_left(self, resource: int) -> float:
        left = max(self._left[resource], 0)
        return left // self._scale if left % self._scale == 0 else left / self._scale

    def is_unlimited(self, resource: int) -> bool:
        return bool(self.shelves[resource] == MAX_CAPACITY)

    def would_sell(self, decision: int, product: int) -> bool:
        uses = self._uses[self._item_of(decision, product)]
        return self._charges_offers or all(self._left[at] >= ticks - ticks // _SLACK for at, ticks in uses)

    def market(self) -> Problem:
        """The problem with today's prices, and `shelves` as its capacities."""
        return self.problem.restocked(self.shelves.copy(), self.prices.copy())

    def _ticks(self, units: float) -> int:
        return int(units) * self._scale if units % 1 == 0 else int(Fraction(repr(units)) * self._scale)

    def _item_of(self, decision: int, product: int) -> int:
        if self._first_offer is None:
            return product
        start = decision * self._offer.itemsize
        return int(self._first_offer[int.from_bytes(self._offers[start : start + 8], "little")] + product)

    def _use(self, item: int) -> None:
        for resource, ticks in self._uses[item]:
            self._left[resource] -= ticks
            if self._left[resource] < self._largest[resource]:
                self._note_stock(resource)

    def _note_stock(self, resource: int) -> None:
        self._note_gap((resource, -1), self._left[resource] < self._largest[resource])

    def _note_price(self, item: int) -> None:
        for resource, _ in self._uses[item][:1]:
            self._note_gap((resource, item), self.prices[item] == 0)

    def _note_gap(self, cause: tuple[int, int], lasts: bool) -> None:
        next_id = len(self.answers) + 1
        if lasts:
            self._since.setdefault(cause, next_id)
        elif cause in self._since:
            self._gaps.append((*cause, self._since.pop(cause), next_id))

    def offer_of(self, decision: int) -> tuple[Words, Ints]:
        words, actions = self.offers_of(slice(decision, decision + 1))
        return words[0], actions[0]

    def offers_of(self, decisions: Ints | slice) -> tuple[Words, Ints]:
        """The customers and the actions."""
        return self._unpacked(np.frombuffer(self._offers, self._offer)[decisions])

    def _unpacked(self, offers: Array) -> tuple[Words, Ints]:
        words = np.zeros((len(offers), self.problem.context_kind.n_words), np.uint64)
        words[:, : self._n_words] = offers["words"]
        return words, offers["action"].astype(np.int64)

    def events(self, start: int, stop: int, served: int) -> Events:
        """`served` is the number of decisions before these."""
        heads = np.frombuffer(self._heads, _HEADS)[start:stop].copy()
        kinds, subjects, products = (heads[name].astype(np.int64) for name in ("kind", "subject", "product"))
        decisions = np.where(kinds == ANSWER, subjects, np.cumsum(kinds == DECISION) + (served - 1))
        # Other events get some decision's offer, which nobody reads.
        offers = self.offers_of(decisions) if self.answers else self._unpacked(np.zeros(len(kinds), self._offer))
        return Events(kinds, subjects, products, np.array(self._levels[start:stop]), *offers)

    def history_records(self, logs: Sequence[Log]) -> list[bytes]:
        rows = (row for log in logs for row in zip(*rows_for(log, self.problem), strict=True))
        return [head(HISTORY, product=taken) + self.offer(context, action) for context, action, taken in rows]

    def history(self) -> Log:
        """The rows that the agent was warmed on."""
        rows = np.frombuffer(b"".join(self.warming), np.dtype([("head", _HEADS), ("offer", self._offer)]))
        taken, unknown = rows["head"]["product"].astype(np.int64), np.full(len(rows), np.nan)
        return Log(self.problem, *self._unpacked(rows["offer"]), taken, unknown, np.arange(len(rows)))

    def log(self) -> Log:
        """The decisions that have their answers. Their ids count from 1."""
        heads, answers = np.frombuffer(bytes(self._heads), _HEADS), np.array(self.answers, np.int64)
        rows, problem = np.flatnonzero(answers != OPEN), self.market()
        (words, offers), propensities = self.offers_of(rows), heads["amount"][heads["kind"] == DECISION][rows]
        lasting = [(*cause, start, len(answers) + 1) for cause, start in self._since.items()]
        gaps = np.array([gap for gap in self._gaps + lasting if gap[2] < gap[3]], np.int64).reshape(-1, 4)
        segmented = isinstance(problem, RecommendationProblem)
        columns = (Cells("segment", words[:, 0].astype(np.float64), problem.type_names),) if segmented else ()
        unanswered = np.flatnonzero(answers == OPEN) + 1
        return Log(problem, words, offers, answers[rows], propensities, rows + 1, columns, gaps, unanswered)

"""The customers so far, which a bound on OPT is summed over."""

from typing import NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.contexts import Compatibility, Segments
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

_MOST_BITS, _FIRST_ROWS = 12, 256


@struct
class Customers(NamedTuple):
    """The first `n_rows[0]` of `contexts`, each with its number of customers.

    Attributes:
        places: Where few contexts are possible, each one's row plus 1, or 0 until it comes. Its length is then a
            power of two. Otherwise it is empty, and every customer gets a row.
        n_chances: For customers with features, the number of products. A row then holds the chances that the customer
            was judged by, in place of the true ones. Otherwise 0.
    """

    contexts: Words
    counts: Floats
    places: Ints
    n_rows: Ints
    n_chances: int

    def add_customer(self, context: Words, chances: Floats) -> None:
        place = np.int64(context[0]) & (len(self.places) - 1)
        row = self.places[place] - 1 if len(self.places) else -1
        if row < 0:
            row, self.n_rows[0] = self.n_rows[0], self.n_rows[0] + 1
            kept = self.contexts[row]
            for word in range(len(context)):
                kept[word] = context[word]
            for product in range(self.n_chances):
                kept.view(np.float64)[len(kept) - 1 - self.n_chances + product] = chances[product]
            if len(self.places):
                self.places[place] = row + 1
        self.counts[row] += 1.0

    def drop_latest(self, context: Words) -> None:
        """Undo the last `add_customer`."""
        place = np.int64(context[0]) & (len(self.places) - 1)
        row = self.places[place] - 1 if len(self.places) else self.n_rows[0] - 1
        self.counts[row] -= 1.0
        if self.counts[row] == 0.0:
            self.n_rows[0] = row
            if len(self.places):
                self.places[place] = 0


def new_customers(problem: Problem) -> Customers:
    kind, possible = problem.context_kind, 0
    if isinstance(kind, Segments):
        possible = 1 << (kind.size - 1).bit_length()
    elif isinstance(kind, Compatibility) and kind.size <= _MOST_BITS:
        possible = 1 << kind.size
    rows = possible or _FIRST_ROWS
    contexts, places = np.zeros((rows, kind.n_words), np.uint64), np.zeros(possible, np.int64)
    return Customers(contexts, np.zeros(rows), places, np.zeros(1, np.int64), problem.n_products * problem.has_features)


def with_room(customers: Customers, coming: int) -> Customers:
    """The same customers, in larger arrays if that many more would not fit."""
    if len(customers.places) or (lacking := customers.n_rows.item() + coming - len(customers.counts)) <= 0:
        return customers
    more = max(lacking, len(customers.counts))
    contexts = np.concatenate([customers.contexts, np.zeros((more, customers.contexts.shape[1]), np.uint64)])
    return customers._replace(contexts=contexts, counts=np.concatenate([customers.counts, np.zeros(more)]))

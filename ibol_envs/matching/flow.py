"""The matching LP, solved exactly as a flow, in time about linear in the number of customers.

Only each resource's best arm q matters, so resource i wants at most b_i/q_i customers, each worth r_i q_i. The amounts
that resources can get together form a polymatroid, so it is optimal to give each as much as possible, by falling worth,
without taking from those before it. Augmenting paths run over resources, not customers: i can take from h if h holds a
customer who accepts i.
"""

from typing import NamedTuple

import numpy as np

from ..core.contexts import compatible
from ..core.lp import Optimum
from ..kernels.arrays import Array, Floats, Ints, Words
from ..kernels.compiled import inline, kernel


class Holdings(NamedTuple):
    """Who holds which customers: a linked list of records per resource, and one more for unassigned customers.

    Record h is the empty head of list h. Only a list's last record ever grows, so one that a taker has passed over
    never becomes useful to it, and `cursor[taker, holder]` only moves forward.
    """

    contexts: Words
    customer: Array
    amount: Floats
    following: Array
    last: Ints
    accepted: Words
    """Per holder, every resource that any of its customers accepts: most empty searches end here."""
    cursor: Array
    size: Ints


class PathSearch(NamedTuple):
    order: Ints
    need: Floats
    level: Floats
    """The worth of a customer to the saturated set that a resource belongs to; 0 while it belongs to none."""
    queue: Ints
    taker: Ints
    visited: Ints


def solve_matching(contexts: Words, counts: Floats, q: Floats, rewards: Floats, capacities: Floats) -> Optimum:
    n, worth = len(q), rewards * q
    useful = worth > 0
    wanted = np.zeros(n)
    with np.errstate(over="ignore"):
        wanted[useful] = np.minimum(capacities[useful] / q[useful], counts.sum() + 1.0)
    order = np.argsort(-worth, kind="stable")[: useful.sum()]
    room = 2 * len(contexts) + 16 * n + 16  # Pages that are never written cost no memory.
    while True:
        holdings = Holdings(
            contexts=contexts,
            customer=np.zeros(room, np.int32),
            amount=np.zeros(room),
            following=np.zeros(room, np.int32),
            last=np.arange(n + 1),
            accepted=np.zeros((n + 1, contexts.shape[1]), np.uint64),
            cursor=np.tile(np.arange(n + 1, dtype=np.int32), (n, 1)),
            size=np.array([n + 1]),
        )
        search = PathSearch(order, wanted.copy(), np.zeros(n), *np.zeros((3, n + 1), np.int64))
        _first_fit(holdings, search, counts)
        if _augment_all(holdings, search, worth):
            break
        room *= 2
    served = wanted - search.need
    prices = np.where(useful, rewards - search.level / np.where(useful, q, 1.0), 0.0)
    return Optimum(float(worth @ served), np.where(search.level == worth, 0.0, np.maximum(prices, 0.0)), q * served)


@inline
def _give(holdings: Holdings, holder: int, customer: int, amount: float) -> None:
    last = holdings.last[holder]
    if last != holder and holdings.customer[last] == customer:
        holdings.amount[last] += amount
        return
    record = holdings.size[0]
    holdings.size[0] += 1
    holdings.customer[record], holdings.amount[record] = customer, amount
    holdings.following[last] = holdings.last[holder] = record
    for word in range(holdings.contexts.shape[1]):
        holdings.accepted[holder, word] |= holdings.contexts[customer, word]


@inline
def _seek(holdings: Holdings, taker: int, holder: int) -> int:
    """A record of the holder's that the taker could use, or 0."""
    if not compatible(holdings.accepted[holder], taker):
        return 0
    record = holdings.cursor[taker, holder]
    while not (holdings.amount[record] > 0.0 and compatible(holdings.contexts[holdings.customer[record]], taker)):
        if holdings.following[record] == 0:
            holdings.cursor[taker, holder] = record
            return 0
        record = holdings.following[record]
    holdings.cursor[taker, holder] = record
    return int(record)


@kernel
def _first_fit(holdings: Holdings, search: PathSearch, counts: Floats) -> None:
    """Give each run of equal customers to the worthiest resources that still want some."""
    contexts, wanting, n_wanting = holdings.contexts, search.queue, len(search.order)
    for position in range(n_wanting):
        wanting[position] = search.order[position]
    customer = 0
    while customer < len(contexts):
        first, amount = customer, 0.0
        while customer < len(contexts) and _equal(contexts[customer], contexts[first]):
            amount += counts[customer]
            customer += 1
        position = 0
        while amount > 0.0 and position < n_wanting:
            resource = wanting[position]
            if not compatible(contexts[first], resource):
                position += 1
                continue
            share = min(amount, search.need[resource])
            _give(holdings, resource, first, share)
            amount -= share
            search.need[resource] -= share
            if search.need[resource] <= 0.0:
                n_wanting -= 1
                for later in range(position, n_wanting):
                    wanting[later] = wanting[later + 1]
        if amount > 0.0:
            _give(holdings, len(search.need), first, amount)


@inline
def _equal(left: Words, right: Words) -> bool:
    differing = np.uint64(0)
    for word in range(len(left)):
        differing |= left[word] ^ right[word]
    return bool(differing == 0)


@kernel
def _augment_all(holdings: Holdings, search: PathSearch, worth: Floats) -> bool:
    """Fill each resource in turn. False if the records ran out."""
    stamp = 0
    for rank in range(len(search.order)):
        root = search.order[rank]
        while search.need[root] > 0.0:
            stamp += 1
            source, reached = _find_path(holdings, search, rank, stamp)
            if source < 0:
                # These resources hold all of their customers for good, and one more would be worth that of the root.
                for position in range(reached):
                    search.level[search.queue[position]] = worth[root]
                break
            while search.need[root] > 0.0:
                if holdings.size[0] + len(worth) >= len(holdings.amount):
                    return False
                if not _push(holdings, search, root, source):
                    break
    return True


@inline
def _find_path(holdings: Holdings, search: PathSearch, rank: int, stamp: int) -> tuple[int, int]:
    """Search breadth first for unassigned customers, or those of a later resource.

    Returns their holder (or -1), from which `search.taker` leads back to the root, and how many resources were reached.
    """
    unassigned = len(search.need)
    search.queue[0], position, reached = search.order[rank], 0, 1
    while position < reached:
        taker = search.queue[position]
        position += 1
        for other in range(len(search.order), -1, -1):
            holder = unassigned if other == len(search.order) else search.order[other]
            if other == rank or (other < rank and (search.visited[holder] == stamp or search.level[holder] > 0.0)):
                continue
            if _seek(holdings, taker, holder):
                search.taker[holder] = taker
                if other > rank:
                    return holder, reached
                search.visited[holder], search.queue[reached] = stamp, holder
                reached += 1
    return -1, reached


@inline
def _push(holdings: Holdings, search: PathSearch, root: int, source: int) -> bool:
    """Move customers one link along the path. False if a link has none left."""
    amount, holder = search.need[root], source
    while holder != root:
        record = _seek(holdings, search.taker[holder], holder)
        if record == 0:
            return False
        amount, holder = min(amount, holdings.amount[record]), search.taker[holder]
    holder = source
    while holder != root:
        taker = search.taker[holder]
        record = holdings.cursor[taker, holder]
        holdings.amount[record] -= amount
        _give(holdings, taker, holdings.customer[record], amount)
        holder = taker
    search.need[root] -= amount
    if source < len(search.need):
        search.need[source] += amount
    return True

"""The fluid LP where every customer has chances of their own.

    maximise    Σ_ti p_ti r_i x_ti
    subject to  Σ_t a_ti x_ti ≤ b_i    (a_ti is p_ti, or 1 if offers are charged)
                Σ_i x_ti ≤ the number of customers in row t

It is solved by the simplex method with generalised upper bounds (Dantzig and Van Slyke, 1967). Each row has one *key*
action, which may be a pass, and which takes all of its customers who are not sent elsewhere. Only n other variables are
basic, each a resource's slack or a row's second action. So the matrix to invert is n × n, however many rows there are.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ..core.lp import Optimum, shrinkage
from ..kernels.arrays import Floats, Ints
from ..kernels.compiled import kernel, struct
from ..kernels.interrupts import heed_interrupt

_SLACK = -1
_GAIN, _PIVOT, _NUDGE = 1e-13, 1e-10, 1e-10
_MOST_SWEEPS, _WORK = 5_000, 200_000_000


@struct
class _Simplex(NamedTuple):
    """Action n passes.

    Attributes:
        keys: Each row's key action.
        rows, actions, levels: The other basic variables. A slack has the row `_SLACK`, and its resource as the action.
        inverse: Of the matrix whose columns are what those variables use, less what their rows' keys would.
        direction: How fast `levels` fall as the entering variable rises.
    """

    chances: Floats
    counts: Floats
    rewards: Floats
    charges_offers: bool
    keys: Ints
    rows: Ints
    actions: Ints
    levels: Floats
    inverse: Floats
    prices: Floats
    direction: Floats

    def units_taken(self, row: int, action: int) -> float:
        return 1.0 if self.charges_offers else float(self.chances[row, action])

    def margin_of(self, row: int, action: int) -> float:
        if action == len(self.prices):
            return 0.0
        return float(
            self.chances[row, action] * self.rewards[action] - self.units_taken(row, action) * self.prices[action]
        )

    def bring_in(self, row: int, action: int, gain: float) -> None:
        """Raise a variable that gains `gain` a unit, until a basic one falls to 0."""
        n, direction = len(self.prices), self.direction
        direction[:] = 0.0
        if row == _SLACK:
            self.add_direction(action, 1.0)
        else:
            if action < n:
                self.add_direction(action, self.units_taken(row, action))
            if self.keys[row] < n:
                self.add_direction(self.keys[row], -self.units_taken(row, self.keys[row]))
        step, leaving, is_key = self.ratio_test(row)
        if step == np.inf:  # Only rounding can do this.
            return
        for k in range(n):
            self.levels[k] -= step * direction[k]
        if leaving < 0:
            self.keys[row] = action  # The whole row changes its action, and the prices stay.
            return
        if is_key:
            self.swap_with_key(leaving, row)
        self.exchange(leaving, gain)
        self.rows[leaving], self.actions[leaving], self.levels[leaving] = row, action, step

    def add_direction(self, resource: int, units: float) -> None:
        for k in range(len(self.prices)):
            self.direction[k] += self.inverse[k, resource] * units

    def ratio_test(self, row: int) -> tuple[float, int, bool]:
        """How far the entering variable can rise, the variable k that stops it, and whether that is the key of k's row.

        k is -1 for the key of the entering row, if that row has no other basic variable.
        """
        n, largest, step, leaving, is_key = len(self.prices), 0.0, np.inf, -1, False
        for k in range(n):
            largest = max(largest, abs(self.direction[k]))
        is_split = False
        for k in range(n):
            fall = self.direction[k]
            if fall > _PIVOT * largest and max(self.levels[k], 0.0) < step * fall:
                step, leaving, is_key = max(self.levels[k], 0.0) / fall, k, False
            own = self.rows[k]
            if own != _SLACK and (fall < 0.0 or own == row):
                level, fall, is_split = self.counts[own], 1.0 * (own == row), is_split or own == row
                for other in range(n):
                    if self.rows[other] == own:
                        level, fall = level - self.levels[other], fall - self.direction[other]
                if fall > _PIVOT * largest and max(level, 0.0) < step * fall:
                    step, leaving, is_key = max(level, 0.0) / fall, k, True
        if row != _SLACK and not is_split and self.counts[row] <= step:
            return float(self.counts[row]), -1, True
        return step, leaving, is_key

    def swap_with_key(self, k: int, entering: int) -> None:
        """Make variable k its row's key. The old key takes its place, from which it can leave."""
        row, n = self.rows[k], len(self.prices)
        self.keys[row], self.direction[k] = self.actions[k], (row == entering) - self.direction[k]
        for resource in range(n):
            self.inverse[k, resource] = -self.inverse[k, resource]
        for other in range(n):
            if other != k and self.rows[other] == row:
                self.direction[k] -= self.direction[other]
                for resource in range(n):
                    self.inverse[k, resource] -= self.inverse[other, resource]

    def exchange(self, k: int, gain: float) -> None:
        inverse, n, scale = self.inverse, len(self.prices), 1.0 / self.direction[k]
        for resource in range(n):
            inverse[k, resource] *= scale
            self.prices[resource] += gain * inverse[k, resource]
        for other in range(n):
            if other != k and self.direction[other] != 0.0:
                for resource in range(n):
                    inverse[other, resource] -= self.direction[other] * inverse[k, resource]


@kernel
def _sweep(lp: _Simplex, visited: Ints, least: float) -> int:
    """Bring in each row's best action, if it gains more than `least`. Returns the number of pivots."""
    n, pivots, checked = len(lp.prices), 0, -1
    for row in visited:
        if checked < pivots:  # A price below 0 means that some of the resource is better left unused.
            cheapest, checked = 0, pivots
            for resource in range(n):
                cheapest = resource if lp.prices[resource] < lp.prices[cheapest] else cheapest
            if lp.prices[cheapest] < -least:
                lp.bring_in(_SLACK, cheapest, -lp.prices[cheapest])
                pivots += 1
        best = 0.0
        for action in range(n):
            best = max(best, lp.margin_of(row, action))
        gain = best - lp.margin_of(row, lp.keys[row])
        if gain > least:
            choice = 0
            while lp.margin_of(row, choice) != best:
                choice += 1
            lp.bring_in(row, choice, gain)
            pivots += 1
    return pivots


def solve_rows(chances: Floats, counts: Floats, rewards: Floats, capacities: Floats, charges_offers: bool) -> Optimum:
    """`chances` is rows × products. The sales can be achieved, so the caller need only check the prices' bound."""
    live, sales, prices = (capacities > 0) & (rewards > 0), np.zeros(len(rewards)), np.array(rewards)
    if not live.any():
        return Optimum(0.0, prices, sales)
    rng, order, n = np.random.default_rng(0), np.arange(len(counts)), int(live.sum())
    chances = np.ascontiguousarray(chances if live.all() else chances[:, live])
    stock = np.minimum(capacities[live], 2.0 * counts.sum())
    basis = np.full(len(order), n), np.full(n, _SLACK), np.arange(n), np.zeros(n), np.eye(n), np.zeros(n), np.zeros(n)
    lp = _Simplex(chances, np.array(counts), rewards[live], charges_offers, *basis)
    # With whole capacities and 0/1 chances, ties would make most pivots stand still.
    nudged, least = stock * (1.0 + _NUDGE * rng.random(n)), _GAIN * float((chances.max(axis=0) * lp.rewards).max())
    piece = max(1, _WORK // n**2)
    for _ in range(_MOST_SWEEPS):
        _refresh(lp, nudged)
        pivots = 0
        rng.shuffle(order)
        for start in range(0, len(order), piece):
            heed_interrupt()
            pivots += _sweep(lp, order[start : start + piece], least)
        if not pivots:
            break
    _refresh(lp, stock)
    sales[live], paid = _achieved(lp, stock)
    prices[live] = np.clip(lp.prices, 0.0, lp.rewards)
    return Optimum(float(lp.rewards @ paid), prices, sales)


def _refresh(lp: _Simplex, stock: Floats) -> None:
    """Find the inverse, the levels and the prices anew, since pivots gather rounding errors."""
    n = len(stock)
    matrix, gains, used = np.zeros((n + 1, n)), np.zeros(n), np.zeros((2, n + 1))
    _write_basis(lp, matrix, gains)
    _add_up(lp, lp.counts, used)
    with contextlib.suppress(np.linalg.LinAlgError):
        lp.inverse[:] = np.linalg.inv(matrix[:n])
    lp.levels[:], lp.prices[:] = lp.inverse @ (stock - used[0, :n]), gains @ lp.inverse
    lp.prices[lp.actions[lp.rows == _SLACK]] = 0.0


@kernel
def _write_basis(lp: _Simplex, matrix: Floats, gains: Floats) -> None:
    n = len(gains)
    for k in range(n):
        row = lp.rows[k]
        if row == _SLACK:
            matrix[lp.actions[k], k] = 1.0
            continue
        for action, sign in ((lp.actions[k], 1.0), (lp.keys[row], -1.0)):
            if action < n:
                matrix[action, k] += sign * lp.units_taken(row, action)
                gains[k] += sign * lp.chances[row, action] * lp.rewards[action]


@kernel
def _add_up(lp: _Simplex, counts: Floats, totals: Floats) -> None:
    """The units used and the sales made, if `counts` customers of each row get its key."""
    for row in range(len(counts)):
        key = lp.keys[row]
        if key < len(lp.prices):
            totals[0, key] += counts[row] * lp.units_taken(row, key)
            totals[1, key] += counts[row] * lp.chances[row, key]


def _achieved(lp: _Simplex, stock: Floats) -> tuple[Floats, Floats]:
    """The units used and the sales made, shrunk until they fit the customers and the stock."""
    n, split = len(stock), lp.rows != _SLACK
    rows, actions, levels = lp.rows[split], lp.actions[split], np.maximum(lp.levels[split], 0.0)
    elsewhere, totals = np.bincount(rows, levels, len(lp.counts)).astype(np.float64), np.zeros((2, n + 1))
    levels *= shrinkage(elsewhere[rows], lp.counts[rows])
    _add_up(lp, np.maximum(lp.counts - elsewhere, 0.0), totals)
    sold = levels * lp.chances[rows, np.minimum(actions, n - 1)]
    totals += np.bincount(actions, levels if lp.charges_offers else sold, n + 1), np.bincount(actions, sold, n + 1)
    used, paid = totals[:, :n] * shrinkage(totals[0, :n], stock)
    return used, paid

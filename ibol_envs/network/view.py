"""What an observation shows of the customer's offers. Its size does not depend on the number of types."""

from typing import Any, NamedTuple

import numpy as np

from ..core.observations import show_offers
from ..core.stock import fraction_left, in_stock, item_of, on_offer, set_customer, use_at, uses_of
from ..core.tally import Tally, observed
from ..kernels.arrays import Singles, Words
from ..kernels.compiled import kernel

PER_OFFER = ("available", "estimates", "prices", "scarcest", "uncertainty")
PER_USE = ("amounts", "resources")


class OfferView(NamedTuple):
    """Where each field starts, as in `Offsets`. There are `n_slots` places for offers, each with `n_uses` for uses."""

    context: int
    context_end: int
    inventory: int
    time_left: int
    available: int
    estimates: int
    prices: int
    scarcest: int
    uncertainty: int
    amounts: int
    resources: int
    n_slots: int
    n_uses: int
    top_price: float

    def show_trial(self, shown: Singles, tally: Tally, option: int) -> None:
        pass

    def show_offers(self, shown: Singles, stock: Any, tally: Tally, is_waiting: bool) -> None:
        for start in (self.available, self.estimates, self.prices, self.scarcest, self.uncertainty):
            if start >= 0:
                shown[start : start + self.n_slots] = 0.0
        for start in (self.amounts, self.resources):
            shown[start : start + self.n_slots * self.n_uses] = 0.0
        for slot in range(on_offer(stock) * is_waiting):
            offer, scarcest, at = item_of(stock, slot), np.float32(1.0), slot * self.n_uses
            if self.estimates >= 0:
                shown[self.estimates + slot], shown[self.uncertainty + slot] = observed(tally, offer)
            shown[self.available + slot] = in_stock(stock, slot)
            # A price too small for a float32 must not read as 0, which would mask it.
            shown[self.prices + slot] = max(stock.rewards[offer] / self.top_price, 1e-37) * (stock.rewards[offer] > 0.0)
            for use in uses_of(stock, slot):
                resource, ticks, _ = use_at(stock, use)
                shown[self.resources + at] = (resource + 1) / len(stock.used)
                shown[self.amounts + at] = min(1.0, ticks / max(stock.capacities[resource], 1))
                scarcest, at = min(scarcest, fraction_left(stock, resource)), at + 1
            shown[self.scarcest + slot] = scarcest


@kernel
def show_first(view: OfferView, shown: Singles, stock: Any, tally: Tally, context: Words) -> None:
    set_customer(stock, context)
    show_offers(view, shown, stock, tally, True)

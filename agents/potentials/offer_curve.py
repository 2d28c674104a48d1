"""The curve for stocks whose products change with the customer, and use any amounts of several resources."""

import math
from typing import NamedTuple

import numpy as np

from ibol_envs.core.stock import Stock, fraction_used, in_stock, item_of, on_offer, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct


@struct
class OfferCurve(NamedTuple):
    """An offer's value is its price less, for each unit that it uses, scale (e^(rate w) − 1).

    `costs` holds that for each resource as it was with `costed_at` ticks used, so it is found again only after a sale.
    """

    prices: Floats
    rate: float
    scales: Floats
    costs: Floats
    costed_at: Ints

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            cost = 0.0
            for use in uses_of(stock, product):
                resource, _, amount = use_at(stock, use)
                if self.costed_at[resource] != stock.used[resource]:
                    w = fraction_used(stock, resource)
                    self.costs[resource] = self.scales[resource] * (math.exp(self.rate * w) - 1.0)
                    self.costed_at[resource] = stock.used[resource]
                cost += amount * self.costs[resource]
            values[product] = self.prices[item_of(stock, product)] - cost if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        pass  # The next customer's offers are priced on arrival.


def offer_curve(prices: Floats, rate: float, scales: Floats) -> OfferCurve:
    return OfferCurve(prices, rate, scales, np.zeros(len(scales)), np.zeros(len(scales), np.int64))

"""What an observation estimates for the customer at hand."""

import math
from typing import Any, NamedTuple

from ..core.tally import Tally
from ..kernels.arrays import Floats, Ints, Singles, Words
from .regressions import Regressions


class RidgeView(NamedTuple):
    """Where each field starts, as in `Offsets`. `estimates` and `uncertainty` come from a ridge regression.

    Without features the uncertainty is 1 / √(1 + trials), as in the other environments.
    """

    context: int
    context_end: int
    estimates: int
    inventory: int
    uncertainty: int
    time_left: int
    regressions: Regressions

    def show_trial(self, shown: Singles, tally: Tally, option: int) -> None:
        pass

    def show_offers(self, shown: Singles, stock: Any, tally: Tally, is_waiting: bool) -> None:
        pass

    def fit_answer(self, fit: Floats, context: Words, action: Ints, n_sold: int) -> None:
        if self.estimates >= 0 and action[0] < self.regressions.n_products:
            self.regressions.take_customer(context)
            self.regressions.predict_one(fit, action[0])
            self.regressions.add_answer(fit, action[0], n_sold > 0)

    def show_fit(self, shown: Singles, fit: Floats) -> None:
        if self.estimates < 0:
            return
        regressions = self.regressions
        regressions.take_features(shown[self.context :])
        regressions.predict_all(fit)
        for product in range(regressions.n_products):
            shown[self.estimates + product] = min(max(regressions.means[product], 0.0), 1.0)
            shown[self.uncertainty + product] = math.sqrt(min(regressions.variances[product], 1.0))

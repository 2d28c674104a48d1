"""A linear regression for each product, updated one answer at a time. Observations and the linear oracles share it.

The covariance of a product's weights is kept as U D Uᵀ, with U unit upper triangular and D diagonal, and is updated by
Bierman's method (Factorization Methods for Discrete Sequential Estimation, 1977). It costs half of what updating the
inverse matrix does, and a variance is a sum of squares, which rounding cannot make negative.

A *fit* is a flat array of rows, each with an entry per product, so that all products are scored side by side. Term j
(the constant, then each feature) has j + 2 rows: column j of U above the diagonal, D_j, and the weight.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Singles, Words
from ..kernels.compiled import struct
from ..kernels.lanes import LANES, load, repeat, store

_LEAST_SCALE = 1e-14
"""Taking a row of huge features out again could otherwise round the scale to 0."""


@struct
class Regressions(NamedTuple):
    """The working arrays. The methods take the fit, so that one of these serves many episodes.

    Attributes:
        terms: x, which is 1 and then the features of the customer at hand.
        gains: The covariance times x, which `add_row` builds up.
        rotated: Uᵀx, as terms × products.
        means, variances: Of each product's prediction for that customer.
    """

    n_products: int
    terms: Floats
    gains: Floats
    rotated: Floats
    means: Floats
    variances: Floats

    def take_features(self, features: Singles) -> None:
        for term in range(1, len(self.terms)):
            self.terms[term] = features[term - 1]

    def take_customer(self, context: Words) -> None:
        self.take_features(context.view(np.float32))

    def predict_all(self, fit: Floats) -> None:
        """Lanes beyond the last product read the fit's next row, and land in padding."""
        n, x = self.n_products, self.terms
        for first in range(0, n, LANES):
            mean, variance, at = repeat(0.0), repeat(0.0), first
            for j in range(len(x)):
                rotated = repeat(x[j])
                for i in range(j):
                    rotated += load(fit, at) * repeat(x[i])
                    at += n
                store(self.rotated[j], first, rotated)
                variance += load(fit, at) * rotated * rotated
                mean += load(fit, at + n) * repeat(x[j])
                at += 2 * n
            store(self.means, first, mean)
            store(self.variances, first, variance)

    def predict_means(self, fit: Floats) -> None:
        n, x = self.n_products, self.terms
        for first in range(0, n, LANES):
            mean, at = repeat(0.0), first
            for j in range(len(x)):
                at += (j + 2) * n
                mean += load(fit, at - n) * repeat(x[j])
            store(self.means, first, mean)

    def predict_one(self, fit: Floats, product: int) -> None:
        """The same `rotated` and `means` as `predict_all` gives, for one product."""
        n, x, mean = np.uint64(self.n_products), self.terms, 0.0
        own = at = np.uint64(product)  # Unsigned, so that indexing need not look for negatives.
        for j in range(len(x)):
            rotated = x[j]
            for i in range(j):
                rotated += fit[at] * x[i]
                at += n
            self.rotated[j, own], mean, at = rotated, mean + fit[at + n] * x[j], at + n + n
        self.means[own] = mean

    def add_row(self, fit: Floats, product: int, weight: float, residual: float) -> None:
        """Add `weight` x xᵀ to a product's precision, and move its weights by the new covariance times x `residual`.

        That product's last prediction must be of this customer, from this fit.
        """
        n, gains, scale, shrink = np.uint64(self.n_products), self.gains, 1.0, 1.0
        own = at = np.uint64(product)
        for j in range(len(gains)):
            rotated, diagonal = self.rotated[j, own], at + np.uint64(j) * n
            gain, pull = fit[diagonal] * rotated, -weight * rotated * shrink
            before, scale = scale, max(scale + weight * rotated * gain, _LEAST_SCALE)
            shrink = 1.0 / scale
            fit[diagonal] *= before * shrink
            for i in range(j):
                entry = fit[at]
                fit[at], gains[i] = entry + pull * gains[i], gains[i] + entry * gain
                at += n
            gains[j], at = gain, at + n + n
        at = own
        for j in range(len(gains)):
            at += np.uint64(j + 2) * n
            fit[at - n] += gains[j] * (residual * shrink)

    def add_answer(self, fit: Floats, product: int, sold: bool) -> None:
        """`add_row` for a ridge regression."""
        self.add_row(fit, product, 1.0, sold - self.means[product])


def new_regressions(n_products: int, n_features: int) -> Regressions:
    size, padded = 1 + n_features, n_products + LANES
    return Regressions(n_products, np.ones(size), np.zeros(size), np.zeros((size, padded)), *np.zeros((2, padded)))


def new_fit(n_products: int, variances: Floats) -> Floats:
    """A fit to no data, with these prior variances of the terms. Ones give a ridge regression of penalty 1."""
    ends = np.cumsum(np.arange(len(variances)) + 2)
    fit = np.zeros(ends[-1] * n_products + LANES)
    fit[:-LANES].reshape(-1, n_products)[ends - 2] = variances[:, None]
    return fit


def weights_of(fit: Floats, n_products: int, n_features: int) -> Floats:
    """Terms × products."""
    return fit[:-LANES].reshape(-1, n_products)[np.cumsum(np.arange(1 + n_features) + 2) - 1]

"""The link between an arrival process and the customers that it brings."""

import numpy as np

from ..kernels.arrays import Floats, Ints, Words
from .market import Market
from .problem import Problem


class Population:
    """Usually an arrival process draws the contexts themselves, and these methods change nothing.

    Customers with features fall into hidden groups. Arrival processes and adversaries choose among those as they do
    among segments, and a subclass then draws a customer from each group chosen. Arrays have a row for each episode.
    """

    def grouped(self, problem: Problem) -> Problem:
        """The problem as arrival processes see it."""
        return problem

    def group_truth(self, truth: Floats) -> Floats:
        """The true parameters of that problem."""
        return truth

    def customers(self, arrivals: Words, horizons: Ints, truth: Floats, keys: Words) -> Words:
        """The contexts of the customers that an arrival process has drawn. `keys` are the episodes'."""
        return arrivals

    def market(self, problem: Problem, truth: Floats) -> Market:
        """What one episode's arrival process is told."""
        return Market(problem, truth)

    def customers_of(self, arrivals: Words, truth: Floats, key: np.uint64) -> Words:
        """`customers`, for one episode."""
        words: Words = self.customers(arrivals[None], np.array([len(arrivals)]), truth[None], np.array([key]))[0]
        return words


UNGROUPED = Population()

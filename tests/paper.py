"""Plain transcriptions of the paper, sharing no code with the packages. Slow, and easy to check by eye."""

import functools
import itertools
import math

import numpy as np
from scipy.optimize import brentq, linprog


def psi(w, epsilon):
    return (math.exp((1 + epsilon) * w) - 1) / (math.exp(1 + epsilon) - 1)


def phi(prices, w, epsilon=0):
    """For distinct rising prices. The paper has ε = 0."""
    rate, steps = 1 + epsilon, list(zip([0, *prices], prices, strict=False))

    def alphas(ratio):
        return [-math.log1p(-ratio * (high - low) / high) for low, high in steps]

    left = rate * w
    lengths = alphas(brentq(lambda ratio: sum(alphas(ratio)) - rate, 0, 0.9, xtol=1e-15))
    for (low, high), alpha in zip(steps, lengths, strict=True):
        if left < alpha:
            return low + (high - low) * math.expm1(left) / math.expm1(alpha)
        left -= alpha
    return prices[-1]


def lazy_ucb(successes, trials, t, epsilon):
    log, m = math.log((1 + t) ** 2), max(trials, 1)
    mean = successes / m
    rad = math.sqrt(2 * mean * log / m) + 3 * log / m
    lad = (2 + epsilon) / epsilon * log / m if epsilon else math.inf
    return mean + min(lad, rad)


def assortments(rooms, one_fare=False, limit=None):
    for offer in itertools.product([0, 1], repeat=len(rooms)):
        shown = [room for room, on in zip(rooms, offer, strict=True) if on]
        if len(shown) <= (limit or len(rooms)) and not (one_fare and len(set(shown)) < len(shown)):
            yield np.array(offer)


def mnl(attractions, offer, no_purchase_weight):
    return attractions * offer / (no_purchase_weight + attractions @ offer)


def offer_lists(n, patience):
    return [offers for length in range(patience + 1) for offers in itertools.permutations(range(n), length)]


def in_turn(probabilities, offers):
    chances, reached = np.zeros(len(probabilities)), 1.0
    for product in offers:
        chances[product] = reached * probabilities[product]
        reached *= 1 - probabilities[product]
    return chances


def menus(instance):
    """For each customer, a row per action with each product's probability of being accepted."""
    problem, n = instance.problem, instance.problem.n_products
    if problem.name == "matching":
        return [
            np.repeat(np.diag(x), problem.n_arms, 0) * instance.probabilities.reshape(-1, 1) for x in instance.contexts
        ]
    if problem.name == "recommendation":
        return [np.diag(instance.probabilities[x]) for x in instance.contexts]
    if problem.name == "allocation":
        return [instance.probabilities[x] for x in instance.contexts]
    if problem.name == "hotel":
        offers = list(assortments(problem.resource_of, problem.one_fare_per_room, problem.max_offers))
        by_type = [
            np.array([mnl(v, offer, problem.no_purchase_weight) for offer in offers]) for v in instance.attractions
        ]
        return [by_type[x] for x in instance.types]
    tastes, patience = instance.probabilities, problem.patience
    return [np.array([in_turn(tastes[x], offers) for offers in offer_lists(n, patience[x])]) for x in instance.contexts]


def full_lp(instance):
    """A variable per customer and action. The general model caps paid units; the others are the paper's own LP."""
    problem, rows = instance.problem, menus(instance)
    chances = np.vstack(rows)
    customers = np.repeat(np.eye(len(rows)), [len(menu) for menu in rows], axis=1)
    if problem.name == "allocation":
        n = problem.n_resources
        matrix = np.block([[-chances.T, np.eye(n)], [customers, np.zeros((len(rows), n))]])
        bounds = [(0, None)] * len(chances) + [(0, b) for b in problem.capacities]
        gains = np.r_[np.zeros(len(chances)), problem.rewards]
        return -linprog(-gains, matrix, np.r_[np.zeros(n), np.ones(len(rows))], bounds=bounds).fun
    use = chances @ np.eye(problem.n_resources)[problem.resource_of]
    return -linprog(
        -chances @ problem.rewards, np.vstack([use.T, customers]), np.r_[problem.capacities, np.ones(len(rows))]
    ).fun


def dual_bound(instance, prices):
    problem = instance.problem
    margins = np.maximum(problem.rewards - prices[problem.resource_of], 0)
    return problem.capacities @ prices + sum(max(0, (menu @ margins).max()) for menu in menus(instance))


def best_policy_value(instance):
    """Dynamic programming with the arrivals and probabilities known, where a customer takes at most one product."""
    problem, rows = instance.problem, menus(instance)

    @functools.cache
    def value(t, left):
        if t == len(rows):
            return 0.0
        stay, gains = value(t + 1, left), np.zeros(problem.n_products)
        for product, resource in enumerate(problem.resource_of):
            if left[resource]:
                after = tuple(units - (i == resource) for i, units in enumerate(left))
                gains[product] = problem.rewards[product] + value(t + 1, after) - stay
        return stay + max(0.0, (rows[t] @ gains).max())

    return value(0, tuple(problem.capacities))


def linear_market(seed, horizon=2000, n=5, d=8):
    """Settings for a market with linear logits that shares no code with the package's, and customers in five groups."""
    rng = np.random.default_rng(seed)
    features = 0.8 * rng.normal(size=(5, d))[rng.integers(5, size=horizon)] + 0.6 * rng.normal(size=(horizon, d))
    level, weights = np.exp(rng.uniform(np.log(0.05), np.log(0.4))), rng.normal(size=(d, n)) / np.sqrt(d)
    logits = np.log(level / (1 - level)) + rng.uniform(1, 3) * features @ weights + 0.5 * rng.normal(size=n)
    chances = 1 / (1 + np.exp(-logits))
    stock = chances.max(axis=1).sum() * rng.uniform(0.4, 2) / n * rng.uniform(0.5, 1.5, n)
    return {"customers": features, "truth": lambda _: chances, "capacity": np.ceil(stock)}

"""The default network: flights between a hub and its spokes, sold at three fares to two kinds of traveller."""

import itertools

import numpy as np
from numpy.random import Generator

from ..core.stock import Usage
from ..kernels.arrays import Floats
from ..kernels.generators import side_by_side
from .airline import leg_name, legs_of
from .problem import Network

FARES = {"saver": 1.0, "standard": 1.6, "flexible": 2.5}
_TRAVELLERS = {"leisure": (0.15, 0.45), "business": (0.6, 1.0)}
"""The range of the factor by which acceptance falls from one fare to the next."""
_INTEREST = (0.1, 0.95)
CONNECTING_DISCOUNT, _SEATS_PER_CUSTOMER = 0.8, 0.45


def hub_and_spoke(n_spokes: int, horizon: float) -> Network:
    """Node 0 is the hub. A leg's saver fare runs from 100 to 150, by its spoke."""
    spokes = range(1, n_spokes + 1)
    legs = [*((spoke, 0) for spoke in spokes), *((0, spoke) for spoke in spokes)]
    leg_fares = dict(zip(legs, np.tile(np.linspace(100, 150, n_spokes), 2), strict=True))
    types, rewards, uses = [], list[float](), []
    for trip, traveller in itertools.product(itertools.permutations(range(n_spokes + 1), 2), _TRAVELLERS):
        types.append(f"{leg_name(*trip)} {traveller}")
        flown = legs_of(*trip)
        base = sum(leg_fares[leg] for leg in flown) * (CONNECTING_DISCOUNT if len(flown) > 1 else 1.0)
        for multiple in FARES.values():
            uses += [(len(rewards), legs.index(leg)) for leg in flown]
            rewards.append(float(round(base * multiple)))
    item, resource = np.ascontiguousarray(np.transpose(uses))
    seats = np.full(len(legs), float(max(1, round(_SEATS_PER_CUSTOMER * horizon / len(legs)))))
    type_of, usage = np.repeat(np.arange(len(types)), len(FARES)), Usage(item, resource, np.ones(len(item)))
    return Network(
        types, [leg_name(*leg) for leg in legs], [*FARES] * len(types), type_of, np.array(rewards), usage, seats
    )


def with_a_type_per_fare(network: Network) -> Network:
    """The same offers, to customers who each ask for one fare class."""
    types = [f"{network.types[kind]} {offer}" for kind, offer in zip(network.type_of, network.offers, strict=True)]
    return network._replace(types=types, type_of=np.arange(len(types)))


@side_by_side
def draw_acceptance(rng: Generator, shape: tuple[int, ...]) -> Floats:
    """Each type's chance to accept each fare: a random chance for the saver, times its own factor per fare step."""
    trips = shape[0] // (len(FARES) * len(_TRAVELLERS))
    low, high = np.transpose(list(_TRAVELLERS.values()))
    interest, loyalty = rng.uniform(*_INTEREST, (trips, len(low), 1)), rng.uniform(low, high, (trips, len(low)))
    chances: Floats = interest * loyalty[..., None] ** np.arange(len(FARES))
    return chances.reshape(*chances.shape[:-3], -1)

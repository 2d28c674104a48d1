"""`IBOLNetwork-v0`."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..arrivals import Market, Phase
from ..arrivals.found import replays_found
from ..arrivals.phases import steady
from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.env import IBOLEnv
from ..core.forecast import Forecast
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..kernels.arrays import Floats
from ..kernels.generators import is_side_by_side
from ..reading.names import Axis
from ..reading.notes import about, note, some, warn
from ..reading.scenario import SCENARIO_SETTINGS
from ..reading.words import SEGMENT
from .airline import is_airline_file, read_airline
from .hub import draw_acceptance, hub_and_spoke
from .offers import ROLES, capacities_by_name, read_offers
from .problem import Network, NetworkProblem

HORIZON, SPOKES, MAX_SPOKES = 10_000, 3, 100


@steady
def _by_period(rates: Floats, rng: Generator, horizon: int, market: Market) -> list[Phase]:
    return [Phase(1.0, row) for row in rates]


class _Truth:
    """Each offer's probability: those given, or a function's draw."""

    def __init__(self, source: Floats | Callable[..., Any], n_offers: int) -> None:
        self._source, self._shape = source, (n_offers,)
        self.certain = not callable(source) and bool(np.isin(source, (0, 1)).all())
        if callable(source):
            self._arguments = checks.leading_arguments("probabilities", source, ("rng", "shape"))

    @property
    def side_by_side(self) -> bool:
        return not callable(self._source) or is_side_by_side(self._source)

    def __call__(self, rng: Generator) -> Floats:
        if callable(self._source) and self.side_by_side:
            return np.asarray(self._source(rng, self._shape))
        drawn = self._source(*(rng, self._shape)[: self._arguments]) if callable(self._source) else self._source
        return checks.shaped("probabilities", checks.array("probabilities", drawn, 0, 1), self._shape, "one per offer")


class NetworkEnv(IBOLEnv):
    """Offers that use any amounts of several resources: AdWords, weighted matching and airline networks.

    ## Description
    Each type of customer has its own offers. One that is accepted, with a hidden probability, earns its reward and uses
    its amounts, all or nothing. The default is a small hub-and-spoke airline.

    ## Action Space
    `Discrete(the most offers of a type + 1)`: j is the customer's j-th offer, and the last action passes.

    ## Observation Space
    `context` is (the type's number + 1) / the number of types. `available`, `prices`, `scarcest`, `estimates` and
    `uncertainty` have an entry for each of the customer's offers, and `resources` and `amounts` a row.

    ## Rewards
    The offer's reward, if it is accepted and fits.

    ## Episode End
    The last customer terminates the episode. Nothing truncates it.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    settings: ClassVar = {
        "offers": "A table of types, offers and resources used, or an airline file. By default a hub and spokes.",
        "columns": f"The name or position of the column for a role: {', '.join(ROLES)}.",
        "capacity": "A number, one per resource, or a table, where offers gives none. It need not be whole.",
        "probabilities": "A number or a function, in place of those in offers.",
        "arrivals": "A name, a list of types, a table or a function. By default an airline file's periods, or iid.",
        **{name: SCENARIO_SETTINGS[name] for name in ("horizon", "order", "reveal_horizon")},
        "n_spokes": f"The size of the default network ({SPOKES}).",
    }

    @replays_found
    def __init__(
        self,
        offers: Any = None,
        columns: Any = None,
        capacity: Any = None,
        probabilities: Any = None,
        arrivals: Any = None,
        horizon: Any = None,
        order: str = "given",
        reveal_horizon: bool = False,
        n_spokes: int | None = None,
        **shared: Any,
    ) -> None:
        if (columns if offers is None else n_spokes) is not None:
            raise ValueError("columns goes with a table of offers, and n_spokes with the default network. Drop one")
        truth: Floats | Callable[..., Any]
        with about("offers"):
            airline = read_airline(offers) if is_airline_file(offers) else None
        if offers is None:
            spokes = SPOKES if n_spokes is None else checks.whole("n_spokes", n_spokes, 1, MAX_SPOKES)
            network, truth = hub_and_spoke(spokes, HORIZON), draw_acceptance
            note("offers: not given, so a hub and spokes, whose probabilities are drawn anew in each episode.")
        elif airline is None:
            network, truth = read_offers(offers, {} if columns is None else columns, capacity)
        elif columns is None:
            network, truth = airline.network, np.ones(())
        else:
            raise ValueError("an airline file has no columns to name. Drop columns")
        if probabilities is not None:
            truth = (
                probabilities
                if callable(probabilities)
                else np.array(checks.number("probabilities", probabilities, 0, 1))
            )

        rates = None if airline is None else airline.rates
        customers, forecast = _customers(network, rates, arrivals, horizon, order)
        if capacity is not None and (offers is None or airline is not None):
            network = network._replace(capacities=_replaced(capacity, network.resources))
        elif offers is None:
            network = hub_and_spoke(spokes, customers.typical_horizon)
        problem = NetworkProblem(network, forecast=forecast, type_shares=None if rates is None else rates.mean(axis=0))
        if len(never := np.flatnonzero(~problem.fitting)):
            named = (f"{network.types[network.type_of[offer]]}: {network.offers[offer]}" for offer in never)
            warn(
                f"offers: {len(never):,} can never fit in the stock ({some(named, 3)}). "
                "OPT may sell a part of each. Drop them if that is not meant."
            )
        super().__init__(Scenario(problem, customers, _Truth(truth, problem.n_options), reveal_horizon), **shared)


def _replaced(capacity: Any, resources: list[str]) -> Floats:
    """Capacities in place of a network's own."""
    given, hint = capacities_by_name(capacity, resources)
    for name in (name for name, value in zip(resources, given, strict=True) if np.isnan(value)):
        raise ValueError(f"capacity: the resource {name!r} has no capacity{hint(name)}. Give one for each")
    return given


def _customers(
    network: Network, rates: Floats | None, arrivals: Any, horizon: Any, order: str
) -> tuple[Arrivals, Forecast | None]:
    """The arrivals, and their probabilities where those are the same in every episode."""
    types = Axis("type", SEGMENT, network.types, "offers")
    types.strict = True
    if arrivals is None and rates is not None and (order != "sampled" or horizon in (None, len(rates))):
        checks.size("horizon", horizon, 0, checks.MAX_HORIZON, {"the airline file": len(rates)})
        customers = Arrivals(functools.partial(_by_period, rates), len(rates), segmented=True, order=order)
        return customers, Forecast(rates if order == "given" else rates.mean(axis=0, keepdims=True))
    if arrivals is None:
        often = "likely" if rates is None else "frequent as in the file"
        note(f"arrivals: not given, so iid, with every type as {often}.")
    arrivals, usual = "iid" if arrivals is None else arrivals, HORIZON if rates is None else len(rates)
    customers = Arrivals(arrivals, horizon, segmented=True, default_horizon=usual, order=order, axis=types)
    shares = customers.shares(len(network.types)) if order != "given" else None
    if isinstance(arrivals, str) and arrivals == "iid":
        shares = np.full(len(network.types), 1 / len(network.types)) if rates is None else rates.mean(axis=0)
    return customers, None if shares is None else Forecast(shares[None])


class NetworkVectorEnv(IBOLVectorEnv):
    single = NetworkEnv

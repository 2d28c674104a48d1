"""The parts from which a new environment is built."""

from .arrivals.setting import Arrivals
from .compiled import inline, struct
from .contexts import Compatibility, Segments, compatible, segment_of
from .rules import Rules
from .scenario import Scenario
from .stock import Stock, in_stock
from .streams import uniform

__all__ = [
    "Arrivals",
    "Compatibility",
    "Rules",
    "Scenario",
    "Segments",
    "Stock",
    "compatible",
    "in_stock",
    "inline",
    "segment_of",
    "struct",
    "uniform",
]

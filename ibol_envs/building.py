"""The parts from which a new environment is built."""

from .arrivals.setting import Arrivals
from .core.contexts import Compatibility, Segments, compatible, segment_of
from .core.rules import Rules
from .core.scenario import Scenario
from .core.stock import Stock, in_stock
from .kernels.compiled import inline, struct
from .kernels.streams import uniform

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

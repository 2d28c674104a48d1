"""The parts from which a new environment, or a compiled oracle, is built."""

from .arrivals.setting import Arrivals
from .core.contexts import Compatibility, Segments, compatible, segment_of
from .core.rules import Rules
from .core.scenario import Scenario
from .core.scratch import Scratch
from .core.stock import Stock, in_stock
from .core.tally import Tally, new_tally, record
from .kernels.compiled import inline, struct
from .kernels.streams import gamma, new_stream, normal, uniform

__all__ = [
    "Arrivals",
    "Compatibility",
    "Rules",
    "Scenario",
    "Scratch",
    "Segments",
    "Stock",
    "Tally",
    "compatible",
    "gamma",
    "in_stock",
    "inline",
    "new_stream",
    "new_tally",
    "normal",
    "record",
    "segment_of",
    "struct",
    "uniform",
]

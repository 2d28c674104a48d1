"""Arrival processes: who comes, and in which order."""

from ..core.market import Market
from . import adversaries
from .phases import Phase
from .registry import ARRIVALS, register_arrivals

__all__ = ["ARRIVALS", "Market", "Phase", "adversaries", "register_arrivals"]

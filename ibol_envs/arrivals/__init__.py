"""Arrival processes: who comes, and in which order."""

from . import adversaries
from .market import Market, Phase
from .registry import ARRIVALS, register_arrivals

__all__ = ["ARRIVALS", "Market", "Phase", "adversaries", "register_arrivals"]

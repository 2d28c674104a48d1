"""`ibol describe`."""

from ..reports.description import describe as description
from .options import Env, Seed, Settings, settings_of


def describe(env: Env = "IBOLMatching-v0", settings: Settings = None, seed: Seed = 0) -> None:
    """Show what was read: sizes, names, stock against demand, each assumption, and one episode's OPT."""
    print(description(env, settings_of(settings), seed))

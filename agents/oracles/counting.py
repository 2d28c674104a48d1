"""Oracles that keep trials and successes per option."""

from ibol_envs.core.tally import Tally
from ibol_envs.kernels.arrays import Floats

from .base import CompiledOracle


class CountingOracle(CompiledOracle):
    """A compiled oracle whose state has a `tally`."""

    def estimates(self) -> Floats:
        """The posterior means under a uniform prior."""
        tally: Tally = self.state.tally
        return (tally.successes + 1.0) / (tally.trials + 2.0)

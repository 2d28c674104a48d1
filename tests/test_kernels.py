"""Random numbers inside kernels, and the sign that one is compiling."""

import gc
import io

import numpy as np
import pytest
from scipy import stats

from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.streams import gamma, new_stream, normal


@kernel
def _sample(stream, shape, draws):
    for position in range(len(draws)):
        draws[position] = gamma(stream, shape) if shape else normal(stream)


@pytest.mark.parametrize("shape", [0.0, 1.0, 2.0, 7.5, 1e4])
def test_normal_and_gamma_draws_follow_their_laws_into_the_tails(shape):
    _sample(new_stream(0), shape, draws := np.empty(4_000_000))
    tail = np.geomspace(3e-6, 0.005, 12)
    levels = np.r_[0, tail, np.linspace(0.01, 0.99, 99), 1 - tail[::-1], 1]
    counts = np.histogram(draws, (stats.gamma(shape) if shape else stats.norm()).ppf(levels))[0]
    assert stats.chisquare(counts, np.diff(levels) * len(draws)).pvalue > 0.001


@pytest.mark.parametrize("watched", [True, False])
def test_compiling_shows_on_a_terminal_and_then_clears_its_line(watched, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: watched
    monkeypatch.setattr("sys.stderr", screen)
    doubled = kernel(lambda number: 2 * number)
    assert (doubled(2), doubled(3), gc.isenabled()) == (4, 6, True)
    assert screen.getvalue().count("compiling") == watched
    assert screen.getvalue().rpartition("\r")[2] == ""

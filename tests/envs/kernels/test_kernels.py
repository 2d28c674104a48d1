"""Random numbers inside kernels, users' structs, and compiling: its sign, its cache and the versions of numba."""

import gc
import io
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from ibol_envs.core.stock import Stock, fraction_used
from ibol_envs.kernels.compiled import kernel, struct
from ibol_envs.kernels.compiling import when_compiling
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


def test_a_users_struct_may_name_its_methods_and_fields_as_ours_do():
    @struct
    class Mine(NamedTuple):
        cost_at: float

        def owner(self):
            return self.cost_at

        def score(self, a, b, c, d=4):
            return a + b + c + d + self._twice()

        def _twice(self):
            return 2 * self.owner()

    @struct
    class Other(NamedTuple):
        sign: int

        def score(self, a):
            return self.sign * a

    assert kernel(lambda mine, other: other.score(mine.score(1, 2, 3)))(Mine(0.25), Other(-1)) == -10.5


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_compile_cache_is_rebuilt(suffix, kept, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def first_use():
        compiled = []
        with when_compiling(lambda: compiled.append(True)):
            assert kernel(fraction_used)(Stock(np.array([4]), np.array([1]), np.array([0]), np.ones(1)), 0) == 0.25
        return bool(compiled)

    first_use()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert first_use()
    assert not first_use()


def test_an_untested_numba_compiles_without_its_private_hooks(tmp_path):
    script = """
import sys, numba
numba.__version__ = "0.99.0"
from ibol_envs import RecommendationProblem
problem = RecommendationProblem([1, 1], 1.0, 1)
print(problem.action_mask(problem.observation(0, [0, 1])), "ibol_envs.kernels.linking" in sys.modules)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout == "[False  True  True] False\n"


def test_without_the_compiler_it_says_that_it_cannot_run(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.raises(ValueError, match="cannot run with NUMBA_DISABLE_JIT=1"):
        kernel(lambda number: number)(1)

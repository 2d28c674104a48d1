"""Random numbers inside kernels.

The generator is SplitMix64 (Steele, Lea and Flood, 2014). Its t-th output is a function of the key and t alone, so a
customer's luck depends on neither the agent nor the order in which episodes are stepped, and takes no memory.
"""

import math

import numpy as np

from .arrays import Floats, Words
from .compiled import inline

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS, _TAIL = 256, 3.6541528853610088


def _ziggurat() -> tuple[Floats, Floats]:
    """The widths of layers of equal area under exp(−x²/2), from the bottom, and that curve's height at each."""
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    while len(widths) < _LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2.0 * math.log(height)))
    edges = np.array([*widths, 0.0])
    return edges, np.exp(-0.5 * edges**2)


_WIDTHS, _HEIGHTS = _ziggurat()


@inline
def word_at(key: np.uint64, position: int) -> np.uint64:
    """64 random bits."""
    z = key + _GOLDEN * np.uint64(position + 1)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform_at(key: np.uint64, position: int) -> float:
    """A uniform number in [0, 1)."""
    return float(np.int64(word_at(key, position) >> np.uint64(11))) * 2.0**-53


def new_stream(seed: int | None, key: int = 1) -> Words:
    """An agent's stream. The `key` keeps it apart from an environment, and from other streams, with the same seed."""
    return np.random.SeedSequence(seed, spawn_key=(key,)).generate_state(1, np.uint64).astype(np.uint64)


@inline
def word(stream: Words) -> np.uint64:
    """The stream's next 64 bits."""
    key = stream[0]
    stream[0] = key + _GOLDEN
    return word_at(key, 0)


@inline
def uniform(stream: Words) -> float:
    """The stream's next number in [0, 1)."""
    return float(np.int64(word(stream) >> np.uint64(11))) * 2.0**-53


@inline
def below(stream: Words, count: int) -> int:
    """A uniform integer in [0, count)."""
    return int(uniform(stream) * count)


@inline
def normal(stream: Words) -> float:
    """A standard normal, by Marsaglia and Tsang's ziggurat (2000)."""
    while True:
        bits = np.int64(word(stream))
        layer = bits & (_LAYERS - 1)
        x = float((bits >> 10) * 2.0**-53 * _WIDTHS[layer])
        if abs(x) < _WIDTHS[layer + 1]:
            return x
        while layer == 0:
            beyond = -math.log(1.0 - uniform(stream)) / _TAIL
            if -2.0 * math.log(1.0 - uniform(stream)) > beyond * beyond:
                return math.copysign(_TAIL + beyond, x)
        if _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-0.5 * x * x):
            return x


@inline
def gamma(stream: Words, shape: float) -> float:
    """A Gamma(shape ≥ 1) draw."""
    return spread_gamma(stream, shape, gamma_spread(shape))


@inline
def gamma_spread(shape: float) -> float:
    return 1.0 / math.sqrt(9.0 * shape - 3.0)


@inline
def spread_gamma(stream: Words, shape: float, spread: float) -> float:
    """`gamma`, given `spread = gamma_spread(shape)`. Marsaglia and Tsang's method (2000), with a tighter squeeze."""
    d = shape - 1.0 / 3.0
    while True:
        t = spread * normal(stream)
        root, u = 1.0 + t, uniform(stream)
        # The chance to accept is exp(3d (log(1+t) − t + t²/2 − t³/3)), and the bracket is ≥ −t⁴ / (4 min(1, 1+t)).
        if u * min(root, 1.0) > 0.75 * d * t * t * t * t or (
            root > 0.0 and math.log(1.0 - u) < 3.0 * d * (math.log(root) - t * (1.0 - t * (0.5 - t / 3.0)))
        ):
            return d * root * root * root

"""Random numbers inside kernels.

The generator is SplitMix64 (Steele, Lea and Flood, 2014). Its t-th output is a function of the key and t alone, so a
customer's luck depends on neither the agent nor the order in which episodes are stepped, and takes no memory.
"""

import math

import numpy as np

from .arrays import Words
from .compiled import inline

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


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


def new_stream(seed: int | None) -> Words:
    """An agent's stream. The spawn key keeps it apart from an environment that has the same seed."""
    return np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(1, np.uint64).astype(np.uint64)


@inline
def uniform(stream: Words) -> float:
    """The stream's next number in [0, 1)."""
    key = stream[0]
    stream[0] = key + _GOLDEN
    return uniform_at(key, 0)


@inline
def below(stream: Words, count: int) -> int:
    """A uniform integer in [0, count)."""
    return int(uniform(stream) * count)


@inline
def normal_pair(stream: Words) -> tuple[float, float]:
    """Two independent standard normals, by Marsaglia's polar method."""
    while True:
        x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        radius = x * x + y * y
        if 0.0 < radius < 1.0:
            scale = math.sqrt(-2.0 * math.log(radius) / radius)
            return x * scale, y * scale


@inline
def gamma(stream: Words, shape: float, normal: float) -> float:
    """A Gamma(shape ≥ 1) draw, by Marsaglia and Tsang's method. `normal` is an unused standard normal."""
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        root = 1.0 + c * normal
        if root > 0.0:
            v, u, square = root * root * root, 1.0 - uniform(stream), normal * normal
            if u < 1.0 - 0.0331 * square * square or math.log(u) < 0.5 * square + d * (1.0 - v + math.log(v)):
                return d * v
        normal = normal_pair(stream)[0]


@inline
def beta(stream: Words, a: float, b: float) -> float:
    """A Beta(a ≥ 1, b ≥ 1) draw."""
    first, second = normal_pair(stream)
    x = gamma(stream, a, first)
    return x / (x + gamma(stream, b, second))

"""The seed of each episode of a run, and that of its agents."""

import hashlib
import operator

import numpy as np

from ibol_envs.kernels.arrays import Ints

MAX_EPISODES = 1_000_000
_EPISODE_BITS, _RUN_BITS = 20, 12


def episode_seeds(seed: int, episodes: int, first: int = 0) -> Ints:
    """The seeds of `episodes` episodes of a run, starting at episode number `first`.

    Each is a hash of (seed, episode) in 32 bits, which every library accepts and every spreadsheet keeps. The hash is
    MurmurHash3's finaliser, a bijection, so runs with seeds below 4,096 never share an episode.
    """
    high, low = divmod(seed, 1 << _RUN_BITS)
    offset = int.from_bytes(hashlib.sha256(str(high).encode()).digest()[:4], "little")
    x = np.arange(first, first + episodes, dtype=np.uint32) + np.uint32((offset + (low << _EPISODE_BITS)) % 2**32)
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return (x ^ (x >> 16)).astype(np.int64)


def agent_seed(seed: int) -> int:
    """The seed that `compare`, `stress`, `collect` and `benchmark` give an agent in the episode with this seed.

    The episode's own would let the agent draw the same market and read its truth. This one is 32 bits of its SHA-256,
    so there is no way back but to try seeds.
    """
    return int.from_bytes(hashlib.sha256(b"agent %d" % operator.index(seed)).digest()[:4], "little")

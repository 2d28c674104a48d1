"""The three kinds of context, and their forms for users, for observations and for kernels.

Kernels hold a context as 64-bit words: a bit per resource, one segment number, or real numbers. Fifty resources then
cost 8 bytes a customer.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..kernels.arrays import Array, Floats, Singles, Words
from ..kernels.compiled import inline, kernel, optional, prefetch, struct
from . import checks


@inline
def compatible(context: Words, resource: int) -> bool:
    return bool((context[resource >> 6] >> np.uint64(resource & 63)) & np.uint64(1))


@struct
class Compatibility(NamedTuple):
    """A customer accepts a subset of `size` resources."""

    size: int

    @property
    def n_words(self) -> int:
        return (self.size + 63) // 64

    @property
    def n_features(self) -> int:
        return self.size

    def show(self, context: Words, features: Singles) -> None:
        for resource in range(self.size):
            features[resource] = compatible(context, resource)

    def parse(self, features: Singles, context: Words) -> None:
        context[:] = 0
        for resource in range(self.size):
            context[resource >> 6] |= np.uint64(features[resource] > 0.5) << np.uint64(resource & 63)

    def pack(self, name: str, contexts: Any) -> Words:
        """Validate a user's rows of 0s and 1s, and turn them into words."""
        small = isinstance(contexts, np.ndarray) and contexts.dtype.kind in "biu" and contexts.size > 0
        if not (small and contexts.min() >= 0 and contexts.max() <= 1):  # Spares a large array a copy as floats.
            contexts = checks.array(name, contexts, 0, 1, integral=True).astype(np.bool_)
        if contexts.ndim != 2 or contexts.shape[1] != self.size:
            raise ValueError(
                f"{name} must have a row per customer and a 0/1 column for each of {self.size} resources, "
                f"not shape {contexts.shape}"
            )
        packed = np.zeros((len(contexts), 8 * self.n_words), np.uint8)
        packed[:, : (self.size + 7) // 8] = np.packbits(contexts, axis=1, bitorder="little")
        return packed.view(np.uint64)

    def unpack(self, words: Words) -> Array:
        return np.unpackbits(words.view(np.uint8), axis=1, count=self.size, bitorder="little").view(np.int8)

    def singles(self) -> Words:
        """For each resource, a customer who accepts that one alone."""
        return self.pack("contexts", np.eye(self.size, dtype=np.bool_))

    def merge(self, words: Words) -> tuple[Words, Floats]:
        """Contexts with their numbers of customers. Equal ones are merged where few can differ."""
        if self.size > 16:
            return words, np.broadcast_to(1.0, len(words))
        return _count(words)

    def describe(self, context: Words) -> str:
        accepted = np.flatnonzero(self.unpack(context[None])[0])
        return "accepts " + (" ".join(map(str, accepted)) or "nothing")


@struct
class Segments(NamedTuple):
    """A customer belongs to one of `size` segments. Observations show it one-hot, after `constants` ones."""

    size: int
    constants: int = 0

    @property
    def n_words(self) -> int:
        return 1

    @property
    def n_features(self) -> int:
        return self.constants + self.size

    def show(self, context: Words, features: Singles) -> None:
        features[:] = 0.0
        features[: self.constants] = 1.0
        features[self.constants + segment_of(context)] = 1.0

    def parse(self, features: Singles, context: Words) -> None:
        context[0] = 0
        for segment in range(self.size):
            if features[self.constants + segment] > 0.5:
                context[0] = segment

    def pack(self, name: str, contexts: Any) -> Words:
        """Validate a user's segment numbers, or rows of features, and turn them into words."""
        whole = isinstance(contexts, np.ndarray) and contexts.dtype.kind in "iu" and contexts.ndim == 1
        if whole and contexts.size and contexts.min() >= 0 and contexts.max() < self.size:
            return np.array(contexts, np.uint64)[:, None]  # Spares a large array a copy as floats.
        values = checks.array(name, contexts, 0, max(1, self.size - 1), integral=True)
        if values.ndim == 2 and values.shape[1] == self.n_features > 1:
            hot = values[:, self.constants :]
            if (hot.sum(axis=1) == 1).all():
                values = hot.argmax(axis=1).astype(np.float64)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1 or values.max(initial=0) >= self.size:
            raise ValueError(
                f"{name} must hold a segment number from 0 to {self.size - 1} per customer (given: {values.shape})"
            )
        return values.astype(np.uint64)[:, None]

    def unpack(self, words: Words) -> Array:
        return words[:, 0].astype(np.int64)

    def singles(self) -> Words:
        """One customer of each segment."""
        return np.arange(self.size, dtype=np.uint64)[:, None]

    def merge(self, words: Words) -> tuple[Words, Floats]:
        """The segments present, with their numbers of customers."""
        return _count(words)

    def describe(self, context: Words) -> str:
        return f"segment {context[0]}"


class NumberedSegments(Segments):
    """Segments too many to show one-hot. Observations show (the segment + 1) / `size`, which a float32 keeps apart."""

    __slots__ = ()

    @property
    def n_features(self) -> int:
        return 1

    def show(self, context: Words, features: Singles) -> None:
        features[0] = (segment_of(context) + 1) / self.size

    def parse(self, features: Singles, context: Words) -> None:
        share = np.float64(features[0])
        context[0] = max(0, int(share * self.size + 0.5) - 1) if 0.0 <= share <= 1.0 else 0


@inline
def segment_of(context: Words) -> int:
    return int(np.int64(context[0]))


def _count(words: Words) -> tuple[Words, Floats]:
    counts = np.bincount(words[:, 0].view(np.int64))
    present = np.flatnonzero(counts)
    return present.astype(np.uint64)[:, None], counts[present].astype(np.float64)


@struct
class Features(NamedTuple):
    """A customer is `size` real numbers.

    The words hold those as float32, as observations show them. Then comes what no agent may read: the customer's chance
    to take each product, as float64, and their group.
    """

    size: int
    n_products: int

    @property
    def n_words(self) -> int:
        return (self.size + 1) // 2 + self.n_products + 1

    @property
    def n_features(self) -> int:
        return self.size

    def show(self, context: Words, features: Singles) -> None:
        own = context.view(np.float32)
        for entry in range(self.size):
            features[entry] = own[entry]
        # Start to load the next customer, who lies just past this array. With many episodes, waiting for that is slow.
        for word in range(len(context), 2 * len(context) + 7, 8):
            prefetch(context, word)

    def parse(self, features: Singles, context: Words) -> None:
        own = context.view(np.float32)
        for entry in range(self.size):
            own[entry] = features[entry]

    def is_customer(self, features: Singles) -> bool:
        valid = True
        for entry in range(self.size):
            valid &= abs(features[entry]) <= checks.MAX_FEATURE
        return valid

    def pack(self, name: str, contexts: Any) -> Words:
        """Validate a user's rows of features, and turn them into words."""
        values = checks.array(name, contexts, -checks.MAX_FEATURE, checks.MAX_FEATURE)
        values = values[:, None] if values.ndim == self.size == 1 else values
        if values.ndim != 2 or values.shape[1] != self.size:
            raise ValueError(f"{name} must hold {self.size} features for a customer, not shape {values.shape[1:]}")
        words = np.zeros((len(values), self.n_words), np.uint64)
        self.unpack(words)[:] = values
        return words

    def unpack(self, words: Words) -> Array:
        """A view of the features."""
        return words.view(np.float32)[..., : self.size]

    def chances_of(self, words: Words) -> Floats:
        """A view of the chances."""
        return words.view(np.float64)[..., -1 - self.n_products : -1]

    def singles(self) -> Words:
        raise ValueError("customers with features cannot be listed. instance.grouped has a segment for each group")

    def merge(self, words: Words) -> tuple[Words, Floats]:
        return words, np.broadcast_to(1.0, len(words))

    def describe(self, context: Words) -> str:
        return " ".join(f"{value:.2f}" for value in self.unpack(context)) or "no features"


@inline
def own_chance(context: Words, n_products: int, product: int) -> float:
    """The hidden chance that a customer with features takes a product."""
    return float(context.view(np.float64)[len(context) - 1 - n_products + product])


ContextKind: TypeAlias = Compatibility | Segments | Features


@optional
def is_customer(kind: ContextKind, features: Singles) -> bool:
    """Whether `parse` can take these. The kinds that round what they are given take anything."""
    return True


@kernel
def show_context(kind: ContextKind, context: Words, features: Singles) -> None:
    kind.show(context, features)

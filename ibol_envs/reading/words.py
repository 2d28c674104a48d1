"""What a column's heading says about its content."""

import functools
import re
from typing import TypeAlias

Vocabulary: TypeAlias = frozenset[str]


def _words(text: str) -> Vocabulary:
    return frozenset(text.split())


ID = _words("id uid uuid guid index idx unnamed0 row line n nr no num number seq sequence key code name label")
TIME = _words("t time date day datetime timestamp ts step period order when at hour week month year")
REMARK = _words("note remark comment description memo detail info url email")
CUSTOMER = _words("customer worker user visitor guest arrival client buyer person request session impression job")
SEGMENT = _words("segment type context group class category kind cohort cluster persona keyword query")
RESOURCE = _words("resource product item room task sku article advertiser ad leg server machine offer")
TAIL = _words("source src from fromnode u left online")
HEAD = _words("target dst destination to tonode v right offline")
ARM = _words("arm action creative variant option")
PROBABILITY = _words("probability prob p chance rate ctr cvr conversion value likelihood")
CAPACITY = _words("capacity capacities cap stock unit inventory quantity qty budget supply seat available")
REWARD = _words("reward price revenue fare profit margin value payoff")
PATIENCE = _words("patience")
COUNT = _words("count frequency freq customers visitors arrivals visits share weight total n volume demand")
EDGE = _words("edge accept accepted compatible eligible match like liked link allowed value weight flag interested")
QUALIFIER = _words("unit list sale sales selling retail nightly initial starting opening in on hand level of per")
"""Words that leave a heading's meaning as it is: a unit price is the price, but a cost price is not."""

_SUFFIXES = _words("id name no nr number code key label index")


def simplified(name: str) -> str:
    """A column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


@functools.lru_cache(maxsize=16_384)
def parts_of(name: str) -> tuple[str, ...]:
    """The words of a heading, without a unit in brackets."""
    bare = re.sub(r"(?<=\w)\s*[(\[].*[)\]]$", "", name)
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()))


def means(name: str, words: Vocabulary) -> bool:
    """Whether a heading is one of these words, or ends in one: `Age group` and `segment_id` both mean a segment."""
    parts = parts_of(name)
    if not parts:
        return False
    whole, last = "".join(parts), parts[-1]
    stems = [whole, whole.removesuffix("id"), whole.removesuffix("time"), whole.removesuffix("s")]
    if len(last) > 1:  # `task n` is the one after `task m`.
        stems += [last, last.removesuffix("s")]
    if len(parts) > 1 and last in _SUFFIXES:
        stems.append(parts[-2])
    return any(stem in words and (len(stem) > 1 or stem == whole) for stem in stems)

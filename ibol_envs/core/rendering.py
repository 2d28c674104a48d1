"""Text and pictures of a running episode: the stock, the last customer and offer, and the revenue."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Array
from ..text import plain
from .checks import MAX_CAPACITY
from .episodes import Episodes
from .machine import stock_of
from .stock import set_customer, units_of, use_at, uses_of

_WIDTH, _MARGIN, _LINE = 480, 16, 22
_BARS_HEIGHT = 176
_INK, _FAINT, _BAR, _SOLD = "#1f2933", "#e4e7eb", "#0072b2", "#e69f00"


class _Scene(NamedTuple):
    lines: list[str]
    names: list[str]
    left: list[float]
    capacities: list[float]
    just_sold: set[int]


def render(episodes: Episodes, row: int, mode: str | None) -> Any:
    if mode is None:
        return None
    scene = _scene(episodes, row)
    return _text(scene) if mode == "ansi" else _picture(scene)


def _scene(episodes: Episodes, row: int) -> _Scene:
    problem, state = episodes.instance(row).problem, episodes.state
    served, describe = int(state.served[row]), problem.describe_context
    accepted = np.flatnonzero(state.outcomes[row]) if served else np.zeros(0, np.int64)
    answered = served - problem.delay  # The number of the customer whose answer came last, counting from 1.
    result = f"earned {state.rewards[row]:,.6g}" if len(accepted) or state.rewards[row] else "no sale"
    lines = ["Customer: none yet", "Offer: none yet"]
    if served:
        offer = problem.describe_offer(state.contexts[row, served - 1], state.actions[row])
        lines = [f"Customer {served:,}: {describe(state.contexts[row, served - 1])}", f"Offer: {offer}"]
        lines[1] += "" if problem.delay else f" ({result})"
    if problem.delay and served == state.horizons[row]:
        lines.append(f"All open offers answered: {result}")
    elif problem.delay:
        lines.append(f"Answer of customer {answered:,}: {result}" if answered > 0 else "Answer: none yet")
    lines.append(f"Revenue: {state.revenues[row]:,.2f}")
    lines.append("Next: " + ("nobody" if state.ended[row] else describe(state.contexts[row, served])))
    stock = stock_of(state, problem.new_stock(), row)
    set_customer(stock, state.contexts[row, max(answered - 1, 0)])
    sold = {int(use_at(stock, use)[0]) for product in accepted.tolist() for use in uses_of(stock, product)}
    left, capacities = (units_of(stock, ticks).tolist() for ticks in (stock.capacities - stock.used, stock.capacities))
    return _Scene(list(map(plain, lines)), list(map(plain, problem.resource_names)), left, capacities, sold)


def _amounts(left: float, capacity: float, over: str) -> str:
    shown = (f"{units:,.0f}" if units.is_integer() else f"{units:,.8g}" for units in (left, capacity))
    return "no limit" if capacity == MAX_CAPACITY else over.join(shown)


def _text(scene: _Scene) -> str:
    width = max(map(len, scene.names))
    bars = [
        f"{name:<{width}} [{'#' * math.ceil(20 * left / (capacity or 1)):.<20}] {_amounts(left, capacity, '/')}"
        for name, left, capacity in zip(scene.names, scene.left, scene.capacities, strict=True)
    ]
    return "\n".join([*scene.lines, *bars]) + "\n"


@functools.cache
def _font() -> Any:
    from PIL import ImageFont

    return ImageFont.load_default(14)


def _picture(scene: _Scene) -> Array:
    from PIL import Image, ImageDraw

    top = 2 * _MARGIN + _LINE * len(scene.lines)
    image = Image.new("RGB", (_WIDTH, top + _BARS_HEIGHT + 8), "white")
    canvas = ImageDraw.Draw(image)

    def write(x: float, y: float, text: str, room: float, anchor: str = "la") -> None:
        text = text[:100]
        while len(text) > 4 and canvas.textlength(text, _font()) > room:
            text = text[:-4] + "..."
        canvas.text((x, y), text, _INK, _font(), anchor)

    for number, line in enumerate(scene.lines):
        write(_MARGIN, _MARGIN + _LINE * number, line, _WIDTH - 2 * _MARGIN)
    pitch = min(34.0, _BARS_HEIGHT / len(scene.names))
    labelled = pitch >= 16
    start, end = (112, _WIDTH - 112) if labelled else (_MARGIN, _WIDTH - _MARGIN)
    for resource, (name, left, capacity) in enumerate(zip(scene.names, scene.left, scene.capacities, strict=True)):
        upper, lower = top + pitch * resource, top + pitch * (resource + 0.75)
        canvas.rectangle((start, upper, end, lower), _FAINT)
        if left:
            colour = _SOLD if resource in scene.just_sold else _BAR
            canvas.rectangle((start, upper, start + (end - start) * left / capacity, lower), colour)
        if labelled:
            write(_MARGIN, (upper + lower) / 2, name, start - _MARGIN - 4, "lm")
            write(end + 8, (upper + lower) / 2, _amounts(left, capacity, " / "), _WIDTH - end - 10, "lm")
    return np.array(image)

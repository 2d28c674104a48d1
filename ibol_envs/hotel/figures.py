"""A hotel's figures, and the versioned JSON file that holds them."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from importlib import resources
from typing import Any

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats
from ..reading.encodings import read_text
from ..reading.files import FilePath, write_atomically
from ..reading.sources import is_path

FORMAT, VERSION = "ibol-hotel", 1
FARE_OPTIONS = ("doubled-low", "doubled-high", "listed")
MAX_PRODUCTS = 1_024


@dataclass
class Hotel:
    """Any number of rooms, fares and guest types. Products are numbered room by room, in the order of their fares.

    Attributes:
        rooms: Names of the room categories.
        room_shares: Each category's share of the stock.
        fares: For each room, its listed fares, the low one first.
        attractions: Types × products: the mean MNL weights.
        types: Names of the guest types.
        lead_times: Stretches of the booking period, earliest first, each `{"share": ..., "mix": [weight per type]}`.
        nights: For each real night, its guests' types in booking order.
        source: Where the figures come from.
    """

    rooms: Sequence[str]
    room_shares: Sequence[float]
    fares: Sequence[Sequence[float]]
    attractions: Sequence[Sequence[float]]
    types: Sequence[str] = ()
    lead_times: Sequence[Mapping[str, Any]] = ()
    nights: Mapping[str, Sequence[int]] = field(default_factory=dict)
    source: str = ""

    def __post_init__(self) -> None:
        self.rooms = [str(room) for room in self.rooms]
        self.room_shares = _weights("room_shares", self.room_shares, len(self.rooms), "room").tolist()
        self.fares = self._fare_lists(self.fares)
        products = checks.whole("the number of fares in all", sum(map(len, self.fares)), 1, MAX_PRODUCTS)
        attractions = checks.array("attractions", self.attractions, 0, 1e9)
        if attractions.ndim != 2 or attractions.shape[1] != products or not len(attractions):
            raise ValueError(f"attractions must have a row per guest type and {products} columns, one per fare")
        checks.product_within({"types": len(attractions), "fares": products}, checks.MAX_OPTIONS)
        self.attractions, count = attractions.tolist(), len(attractions)
        self.types = [str(name) for name in self.types] or [f"type {x}" for x in range(count)]
        if len(self.types) != count:
            raise ValueError(f"types has {len(self.types)} names, but attractions has {count} rows")
        stretches = self.lead_times or [{"share": 1.0, "mix": np.ones(count)}]
        shares = _weights("the shares of lead_times", [s.get("share") for s in stretches], len(stretches), "stretch")
        self.lead_times = [
            {
                **stretch,
                "share": share,
                "mix": _weights("a mix in lead_times", stretch.get("mix"), count, "type").tolist(),
            }
            for stretch, share in zip(stretches, shares.tolist(), strict=True)
        ]
        self.nights = {str(night): _guests(night, guests, count) for night, guests in self.nights.items()}

    def _fare_lists(self, fares: Any) -> list[list[float]]:
        rooms = [checks.array("fares", room, 0, checks.MAX_REWARD) for room in fares] if np.iterable(fares) else []
        if len(rooms) != len(self.rooms) or any(room.ndim != 1 or not room.size for room in rooms):
            raise ValueError(f"fares must hold a list of prices for each of the {len(self.rooms)} rooms")
        return [room.tolist() for room in rooms]

    @property
    def type_shares(self) -> Floats:
        mixes = np.array([stretch["mix"] for stretch in self.lead_times])
        weights = np.array([stretch["share"] for stretch in self.lead_times]) @ (mixes / mixes.sum(axis=1)[:, None])
        shares: Floats = weights / weights.sum()
        return shares

    def prices(self, fares: str | Sequence[Sequence[float]]) -> Floats:
        """Each product's price under a fare option, or from explicit lists."""
        rooms = self.fares
        if not isinstance(fares, str):
            rooms = self._fare_lists(fares)
            if list(map(len, rooms)) != list(map(len, self.fares)):
                raise ValueError(f"fares must give the rooms {list(map(len, self.fares))} prices, as the hotel does")
        elif checks.one_of("fares", fares, FARE_OPTIONS) == "doubled-low":
            rooms = [[room[0] * 2**step for step in range(len(room))] for room in rooms]
        elif fares == "doubled-high":
            rooms = [[room[0], *(2 * fare for fare in room[1:])] for room in rooms]
        return np.concatenate(rooms, dtype=np.float64)

    def save(self, path: FilePath) -> None:
        text = json.dumps({"format": FORMAT, "version": VERSION, **asdict(self)}, indent=1, ensure_ascii=False)
        compact = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), text)
        write_atomically(path, f"{compact}\n".encode())


def _weights(name: str, values: Any, count: int, item: str) -> Floats:
    weights = checks.shaped(name, checks.array(name, values, 0, 1e15), (count,), f"one per {item}")
    if not weights.any():
        raise ValueError(f"{name} must have a positive entry")
    return weights


def _guests(night: str, guests: Any, n_types: int) -> list[int]:
    types = checks.array(f"night {night}", guests, 0, n_types - 1, integral=True)
    if types.ndim != 1 or not types.size:
        raise ValueError(f"night {night} must list at least one guest's type")
    return [int(guest) for guest in types]


def load_hotel(hotel: Hotel | Mapping[str, Any] | FilePath | None = None) -> Hotel:
    """The hotel in a file from `ibol fit-hotel`, or with these fields. None is the default hotel."""
    if isinstance(hotel, Hotel):
        return hotel
    if isinstance(hotel, Mapping):
        return _from_fields("hotel", {"format": FORMAT, "version": VERSION, **hotel})
    if hotel is None:
        return _from_fields("hotel", json.loads(resources.files(__package__).joinpath("default.json").read_bytes()))
    if not is_path(hotel):
        found = "what fit_hotel returns. Give its .hotel" if hasattr(hotel, "hotel") else f"{hotel!r:.80}"
        raise ValueError(f"hotel must be the path of a file from `ibol fit-hotel`, or a Hotel, not {found}")
    try:
        content = json.loads(read_text(hotel))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"hotel: {hotel}, line {error.lineno}, column {error.colno}: not JSON ({error.msg}). "
            "`ibol fit-hotel` makes a hotel file from bookings"
        ) from None
    except ValueError as error:
        raise ValueError(f"hotel: {error}") from None
    return _from_fields(f"hotel: {hotel}", content)


def _from_fields(where: str, content: Any) -> Hotel:
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise ValueError(f"{where} is not a hotel file. Make one with `ibol fit-hotel`")
    if (version := content.pop("version", None)) != VERSION:
        raise ValueError(f"{where} has format version {version!r}, and this release reads {VERSION}. Upgrade ibol")
    try:
        checks.all_known("field", content, [entry.name for entry in fields(Hotel)])
        return Hotel(**content)
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"{where}: {error}") from None

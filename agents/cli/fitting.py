"""`ibol fit-hotel`."""

from pathlib import Path
from typing import Annotated

import typer

from ibol_envs.hotel import fitting
from ibol_envs.hotel.columns import ROLES
from ibol_envs.reading.files import check_writable_file, split_options
from ibol_envs.reading.notes import collecting
from ibol_envs.text import plain

from .options import pairs


def fit_hotel(
    bookings: Annotated[Path, typer.Argument(metavar="BOOKINGS.csv", help="A row per booking, or per offer.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write, which hotel= loads.")],
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=NAME",
            help=f"Your name for a column, or none. A date may be YEAR+MONTH+DAY, and party_size a sum A+B. "
            f"With rate_code=none, each room's prices are split at their median. Roles: {', '.join(ROLES)}.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Only these rows. Repeat a column to allow several values."),
    ] = None,
    skip_unusable: Annotated[
        bool, typer.Option("--skip-unusable", help="Leave out rows that would be an error, and count them.")
    ] = False,
    low_fare_codes: Annotated[str, typer.Option(help="The rate codes that are low fares.")] = ",".join(
        fitting.LOW_FARE_CODES
    ),
    cro_channels: Annotated[str, typer.Option(help="The channels of the central reservation office.")] = ",".join(
        fitting.CRO_CHANNELS
    ),
    vip_values: Annotated[str | None, typer.Option(help="The statuses that are VIP, if not numbers above 0.")] = None,
    fares: Annotated[
        list[str] | None,
        typer.Option("--fare", metavar="ROOM=LOW/HIGH", help="A room's fares, instead of the means paid."),
    ] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd, where the dates do not show it.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page, if not Unicode or Windows-1252.")] = None,
    nights: Annotated[bool, typer.Option(help="Keep each night's arrival order, not only aggregates.")] = True,
    source: Annotated[str | None, typer.Option(help="Credit to keep with the figures.")] = None,
) -> None:
    """Fit a hotel to your bookings, and print what was found and assumed."""
    check_writable_file("--out", out)
    if out.resolve() == Path(split_options(bookings)[0]).resolve():
        raise ValueError("--out would overwrite the bookings. Choose another name")
    try:
        given = {room: [float(fare) for fare in both.split("/")] for room, both in pairs("--fare", fares).items()}
    except ValueError:
        raise ValueError(f"--fare takes ROOM=LOW/HIGH, such as King=307/361, not {fares}") from None
    wanted: dict[str, list[str]] = {}
    for item in where or ():
        ((column, value),) = pairs("--where", [item]).items()
        wanted.setdefault(column, []).append(value)
    with collecting():  # Its warnings are among its notes.
        hotel, notes = fitting.fit_hotel(
            bookings,
            columns=pairs("--column", columns),
            where=wanted,
            skip_unusable=skip_unusable,
            low_fare_codes=low_fare_codes,
            cro_channels=cro_channels,
            vip_values=vip_values,
            fares=given,
            date_order=date_order,
            encoding=encoding,
            keep_nights=nights,
            source=source,
        )
    hotel.save(out)
    print(*map(plain, notes), sep="\n")
    print(f"Wrote {out}. To use it at its own fares: ibol compare IBOLHotel-v0 --set hotel={out} --set fares=listed")

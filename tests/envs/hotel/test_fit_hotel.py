"""`ibol fit-hotel`, on six invented bookings whose fit can be checked by hand."""

import dataclasses
import json
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from support import HOTEL, SAMPLES, instance_of, real_data

from ibol_envs import DataWarning, fit_hotel, load_hotel

CLEAN = (SAMPLES / "bookings.csv").read_text("utf-8")
EXPECTED = fit_hotel(SAMPLES / "bookings.csv", source="test").hotel


def fitted(tmp_path, text, codec="utf-8", **options):
    (tmp_path / "bookings.csv").write_bytes(text.encode(codec))
    return fit_hotel(tmp_path / "bookings.csv", source="test", **options)


def dated(spell):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda found: spell(date.fromisoformat(found[0])), CLEAN)


def test_the_fit_by_hand():
    assert (EXPECTED.rooms, EXPECTED.fares) == (["Château", "Garden"], [[800, 1200], [95, 140]])
    assert EXPECTED.room_shares == pytest.approx([1 / 3, 2 / 3])
    assert EXPECTED.nights == {"2025-04-14": [4, 0, 3, 0], "2025-04-15": [7, 0]}
    overall = np.array([1, 1, 2, 2]) / 6
    assert EXPECTED.attractions[0] == pytest.approx(19 * (np.array([0, 1, 1, 1]) + 8 * overall) / 11)
    assert EXPECTED.attractions[1] == pytest.approx(19 * overall)
    assert EXPECTED.type_shares == pytest.approx(np.array([3, 0, 0, 1, 1, 0, 0, 1]) / 6)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y%m%d",
        "%Y%m%d.0",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%a %d/%m/%Y",
        "00:00 %d/%m/%Y",
        "%Y-%m-%d 00:00:00+02:00",
        "%d-%b-%y",
        '"%B %d, %Y"',
        "%Y-%m-%dT00:00:00Z",
        "%m/%d/%y 12:00 AM",
    ],
)
def test_dates_in_any_usual_spelling(tmp_path, pattern):
    assert fitted(tmp_path, dated(lambda day: day.strftime(pattern))).hotel == EXPECTED


def test_a_spreadsheets_export(tmp_path):
    text = dated(lambda day: str((day - date(1899, 12, 30)).days)).replace(",", ";").replace("1200.00", "1 200.00")
    text = "Bookings; spring\n\n" + re.sub(r"\.(\d\d)\n", r",\1 €\r\n", text)
    assert fitted(tmp_path, text, "cp1252").hotel == EXPECTED


def test_one_row_per_offer_accounts_for_every_row(tmp_path):
    header, *rows = CLEAN.splitlines()
    offers = [f"{header},Purchased_Product", *(f"{row},{bought}" for row in rows for bought in (0, 1)), f"9{rows[0]},0"]
    hotel, notes = fitted(tmp_path, "\n".join(offers))
    assert hotel == EXPECTED
    for part in ("Read 13 rows", "6 rows are purchases", "other 7", "1 booking ids have no purchase (the first is 91)"):
        assert part in " ".join(notes)


def test_the_command_takes_other_names_and_codes_and_its_file_plays_the_real_nights(ibol, tmp_path):
    (tmp_path / "mine.csv").write_text(
        CLEAN.replace("Party_Size", "Pax").replace("Rate 1", "SAVER").replace("Rate 4", "promo")
    )
    arguments = ["fit-hotel", tmp_path / "mine.csv", "--out", tmp_path / "hotel.json", "--source", "test"]
    status, _, err = ibol(*arguments)
    assert (status, "Party_Size" in err, "--column party_size=NAME" in err) == (2, True, True)
    status, out, _ = ibol(*arguments, "--column", "party_size=pax", "--low-fare-codes", "saver,Promo")
    assert (status, "Assumed" in out, load_hotel(tmp_path / "hotel.json")) == (0, True, EXPECTED)
    nights = {tuple(instance_of(HOTEL, seed, hotel=tmp_path / "hotel.json", horizon=8).types) for seed in range(20)}
    assert nights == {(4, 4, 0, 0, 3, 3, 0, 0), (7, 7, 7, 7, 0, 0, 0, 0)}


def test_a_date_with_two_readings_is_named_until_the_order_is_given(tmp_path):
    text = dated(lambda day: day.replace(day=min(day.day, 12)).strftime("%d/%m/%Y"))
    with pytest.raises(ValueError, match=r"line 2, column 2.*'02/03/2025'.*2025-02-03 or 2025-03-02.*--date-order"):
        fitted(tmp_path, text)
    assert list(fitted(tmp_path, text, date_order="dmy").hotel.nights) == ["2025-04-12"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2025-04-10", "2025-02-30", "line 3, column 2.*not a date"),
        ("2025-04-10", "April", "line 3, column 2.*not a date"),
        ("2025-04-10", "2025-05-10", "line 3.*after the check-in"),
        ("150.00", "free", "line 3, column 9.*'free'"),
        ("GDS,1,0,Château", "GDS,1,0,", "line 4, column 7.*empty"),
        ("\n4,", "\n3,", "line 5.*several rows"),
        ("Rate ", "Plan ", "--low-fare-codes"),
    ],
)
def test_a_bad_row_is_named_and_never_dropped(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        fitted(tmp_path, CLEAN.replace(old, new))


EXPORT = """hotel,is_canceled,lead_time,arrival_year,arrival_month,arrival_day,adults,children,room,adr,status
City,0,30,2025,April,14,2,0,A,100,Check-Out
City,0,2,2025,April,14,1,0,A,140,Check-Out
City,0,9,2025,April,14,1,1,A,80,Check-Out
City,0,0,2025,May,2,1,0,B,200,Check-Out
City,1,5,2025,May,2,1,0,B,900,Canceled
Beach,0,5,2025,May,2,1,0,C,900,Check-Out
City,0,5,2025,May,2,1,0,B,0,Check-Out
City,0,5,2025,May,2,1,0,B,-3,Check-Out
City,0,5,2025,May,2,0,0,B,50,Check-Out
City,0,5,2025,May,32,1,0,B,50,Check-Out
"""
ROLES = {"lead_time": "lead_time", "check_in": "arrival_day+arrival_month+arrival_year", "price": "adr"}
ROLES |= {"party_size": "adults+children", "rate_code": "none", "vip": "none", "channel": "none"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cancelled", ["is_canceled", "status"])
def test_an_ordinary_export_by_hand(tmp_path, cancelled):
    options = {"columns": ROLES | {"cancelled": cancelled}, "where": {"hotel": "city"}}
    with pytest.raises(ValueError, match=r"line 8, column 10.*2 with no positive price; 1 .* 1 .*--skip-unusable"):
        fitted(tmp_path, EXPORT, **options)
    hotel, notes = fitted(tmp_path, EXPORT, skip_unusable=True, **options)
    assert (hotel.rooms, hotel.fares) == (["A", "B"], [[90, 140], [200, 200]])
    assert hotel.nights == {"2025-04-14": [4, 4, 0], "2025-05-02": [0]}
    assert [stretch["min_days_ahead"] for stretch in hotel.lead_times] == [28, 7, 1, 0]
    for part in ("9 rows have hotel", "8 rows are not cancelled", "Skipped 2 rows with no positive price", "median"):
        assert part in " ".join(notes)
    assert fit_hotel(pd.read_csv(tmp_path / "bookings.csv"), source="test", skip_unusable=True, **options)[0] == hotel


def test_cancellations_and_other_hotels_are_pointed_out(tmp_path):
    with pytest.warns(DataWarning) as told:
        fitted(tmp_path, EXPORT, columns=ROLES, skip_unusable=True)
    assert '--where hotel="City"' in str(told[0].message)
    assert "--column cancelled=is_canceled" in str(told[1].message)
    with pytest.raises(ValueError, match=r"no row has hotel = 'Town'.*'City', 'Beach'"):
        fitted(tmp_path, EXPORT, columns=ROLES, where={"hotel": "Town"})


def test_one_run_lists_every_missing_role_with_its_likely_columns(tmp_path):
    likely = "lead_time=lead_time.*check_in=arrival_year.arrival_month.arrival_day.*rate_code=none.*price=adr"
    with pytest.raises(ValueError, match=f"lacks 7 .*{likely}.*party_size=adults.children.*channel=.*vip="):
        fitted(tmp_path, EXPORT)


def test_a_frame_with_dates_fits_as_its_file_does():
    frame = pd.read_csv(SAMPLES / "bookings.csv", parse_dates=["Booking_Date", "Check_In_Date"], index_col=0)
    assert fit_hotel(frame, source="test").hotel == EXPECTED


def test_a_missing_value_in_words_is_no_room_and_a_doubtful_code(tmp_path):
    text = CLEAN + "999,2025-03-02,2025-04-14,WEB,2,0,\\N,Rate 1,90\n"
    with pytest.raises(ValueError, match="stands for a missing value"):
        fitted(tmp_path, text)
    assert fitted(tmp_path, text, skip_unusable=True).hotel == EXPECTED
    with pytest.warns(DataWarning, match="1 bookings have the rate code 'NA'"):
        fitted(tmp_path, text.replace("\\N,Rate 1", "Garden,NA"))


def test_which_statuses_are_cancellations():
    frame = pd.read_csv(SAMPLES / "bookings.csv").assign(status="Confirmed - free cancellation")
    gone = [frame.assign(status=status) for status in ("Cancelled (free cancellation)", "Void", "No-show")]
    assert fit_hotel(pd.concat([frame, *gone]), columns={"cancelled": "status"}, source="test").hotel == EXPECTED


def test_a_channel_that_no_booking_has_gives_a_warning():
    with pytest.warns(DataWarning, match="channel 'CRO'"):
        fit_hotel(SAMPLES / "bookings.csv", cro_channels=["CRO"])


def test_statuses_in_words_and_codes_in_one_string():
    frame = pd.read_csv(SAMPLES / "bookings.csv")
    words = frame.assign(
        VIP_Membership_Status=frame["VIP_Membership_Status"].map(["None", "Gold", "Silver"].__getitem__)
    )
    options = {"low_fare_codes": "Rate 1,Rate 4", "cro_channels": "CRO/Hotel", "source": "test"}
    assert fit_hotel(words, vip_values=["gold", "Silver"], **options).hotel == EXPECTED
    for given in (None, "Glod"):
        with pytest.raises(ValueError, match=r"--vip-values.*'Gold'"):
            fit_hotel(words, vip_values=given)
    with pytest.warns(DataWarning, match="every guest is a VIP"):
        fit_hotel(frame.assign(VIP_Membership_Status=frame["VIP_Membership_Status"] + 1))


def test_the_real_export_of_two_hotels(ibol, tmp_path):
    roles = ROLES | {"check_in": "arrival_date_year+arrival_date_month+arrival_date_day_of_month"}
    roles |= {"room": "reserved_room_type", "cancelled": "is_canceled", "party_size": "adults+children+babies"}
    options = [f"--column={role}={name}" for role, name in roles.items()]
    options += ["--where", "hotel=City Hotel", "--skip-unusable", "--out", tmp_path / "city.json"]
    status, out, _ = ibol("fit-hotel", real_data("hotel_bookings.csv.zip"), *options)
    assert status == 0
    for part in ("79,330 rows have", "46,228 rows are not cancelled", "1,079 rows with no positive price"):
        assert part in out


def test_a_version_1_file_opens_and_a_newer_one_says_so(tmp_path):
    assert load_hotel(SAMPLES / "hotel-v1.json") == EXPECTED
    content = json.loads((SAMPLES / "hotel-v1.json").read_bytes())
    for change, message in [({"version": 2}, "Upgrade"), ({"format": "x"}, "not a hotel"), ({"fares": [[1]]}, "fares")]:
        (tmp_path / "hotel.json").write_text(json.dumps(content | change))
        with pytest.raises(ValueError, match=message):
            load_hotel(tmp_path / "hotel.json")


def test_the_default_hotel_is_the_fit_of_the_real_bookings():
    default = load_hotel()
    fares = dict(zip(default.rooms, default.fares, strict=True))
    hotel = fit_hotel(real_data("hotel1_offers.csv"), fares=fares, source=default.source).hotel
    assert sum(map(len, hotel.nights.values())) == 1292
    assert dataclasses.replace(hotel, nights={}) == default

"""A live system's file: kills, full disks, damage, and the samples of each format version."""

import json
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import SAMPLES

from ibol_agents import Live
from ibol_envs import RecommendationProblem

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

SELLER = """
import ibol_agents
shop = ibol_agents.Live("shop.db")
while True:
    decision = shop.decide(0)
    print("decided", decision.id, flush=True)
    shop.record(decision.id, True)
    print("sold", decision.id, flush=True)
"""


def new_shop(path="shop.db", sales=0):
    shop = Live(path, RecommendationProblem([10**6, 10**6], [3.0, 5.0], 2), "ibol-klucb", seed=0)
    for _ in range(sales):
        shop.record(shop.decide(0).id, True)
    return shop


def test_two_processes_share_a_file_and_killing_them_loses_nothing_that_they_were_told():
    shop, told = new_shop(), {"decided": [], "sold": []}
    sellers = [subprocess.Popen([sys.executable, "-c", SELLER], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    lines = [seller.stdout.readline() for seller in sellers]
    for seller in sellers:
        time.sleep(0.2)
        seller.kill()
        lines += seller.stdout.readlines()
        seller.stdout.close()
        seller.wait()
    for word, number in (line.split() for line in lines if line.endswith("\n")):
        told[word].append(int(number))
    for own in (Live("shop.db"), shop):
        answered = own.log().row_ids.tolist()
        assert len(set(told["decided"])) == len(told["decided"])
        assert set(told["sold"]) <= set(answered)
        assert set(told["decided"]) <= {*answered, *own.pending}
        assert sum(own.remaining.values()) == 2 * 10**6 - len(answered)


def test_a_full_disk_is_an_error_after_which_it_goes_on_as_if_the_call_had_not_been_made():
    resource = pytest.importorskip("resource")
    shop, twin, limits = new_shop(), new_shop("twin.db"), resource.getrlimit(resource.RLIMIT_FSIZE)
    decisions = []
    resource.setrlimit(resource.RLIMIT_FSIZE, (shop.path.stat().st_size + 4_096, limits[1]))
    try:
        with pytest.raises(OSError, match=r"disk's space.*nothing that was acknowledged is lost"):
            while True:
                decisions.append(shop.decide(0))
        assert shop.pending == [decision.id for decision in decisions]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    decisions += [shop.decide(0) for _ in range(20)]
    assert decisions == [twin.decide(0) for _ in decisions]


def test_ctrl_c_between_the_choice_and_the_disk_leaves_no_trace(monkeypatch):
    shop, twin = new_shop(sales=5), new_shop("twin.db", sales=5)

    def interrupt(records):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(shop._journal, "append", interrupt)
        shop.decide(1)
    assert [shop.decide(0) for _ in range(20)] == [twin.decide(0) for _ in range(20)]


def test_a_damaged_file_is_refused_and_left_as_it_is_unless_the_damage_missed_the_data():
    with new_shop(sales=150) as shop:
        expected = shop.remaining, shop.log().to_frame().to_dict()
    whole, rng, refused = Path("shop.db").read_bytes(), np.random.default_rng(0), 0
    cut = [whole[:size] for size in (0, 50, 4_096, len(whole) - 4_096, len(whole) - 1)]
    places = [*range(0, 130, 3), *rng.integers(len(whole), size=250).tolist()]
    flipped = [whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :] for at in places]
    for content in [*cut, *flipped, whole.replace(b"PRIMARY", b"PRIMARX"), b"customer,offer\n" * 20]:
        (path := Path("damaged.db")).write_bytes(content)
        try:
            with Live(path, shop._first) as opened:
                assert (opened.remaining, opened.log().to_frame().to_dict()) == expected
        except ValueError as error:
            assert "damaged.db" in str(error)
            refused += 1
        assert path.read_bytes() == content
    assert refused > len(cut) + 100


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("DELETE FROM events WHERE id = 3", "event 3 is changed or missing"),
        ("DELETE FROM events WHERE id > 4", "latest events are missing"),
        ("UPDATE settings SET json = replace(json, '3.0', '4.0')", "settings have been changed"),
        ("PRAGMA user_version = 2", "format version 2.*Upgrade"),
        ("PRAGMA application_id = 1", "not a live system's"),
    ],
)
def test_a_file_that_was_edited_is_refused(statement, message):
    new_shop(sales=3).close()
    with closing(sqlite3.connect("shop.db", isolation_level=None)) as db:
        db.execute(statement)
    with pytest.raises(ValueError, match=message):
        Live("shop.db")


def test_an_older_copy_that_is_put_back_under_an_open_system_is_noticed():
    shop = new_shop(sales=2)
    older = shop.path.read_bytes()
    shop.decide(0)
    shop.path.write_bytes(older)
    with pytest.raises(ValueError, match="latest events are missing"):
        shop.decide(0)
    shop.close()
    with pytest.raises(ValueError, match="has been closed"):
        shop.decide(0)


@pytest.mark.parametrize("sample", sorted((SAMPLES / "live-1").glob("*.db")), ids=lambda path: path.stem)
def test_a_file_of_version_1_opens_whole(sample):
    expected = json.loads((sample.parent / "expected.json").read_text("utf-8"))[sample.stem]
    shop = Live(shutil.copy(sample, "."))
    log = shop.log()
    assert shop.remaining == expected["remaining"]
    assert shop.pending == expected["pending"]
    assert shop.problem.rewards.tolist() == expected["rewards"]
    assert log.to_frame()["action"].tolist() == expected["offers"]
    assert log.taken.tolist() == expected["taken"]
    assert [shop.decide(customer).offer for customer in expected["customers"]] == expected["next"]

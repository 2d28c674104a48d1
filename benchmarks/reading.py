"""Reading users' files."""

import contextlib
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from measuring import Result, in_new_process, in_turn

import ibol_envs

MATCHING, RECOMMENDATION = "IBOLMatching-v0", "IBOLRecommendation-v0"
ROWS = 10_000_000


def long_tables():
    rng = np.random.default_rng(0)
    flags = pd.DataFrame(rng.integers(2, size=(ROWS, 5), dtype=np.int8), columns=list("ABCDE"))
    names = pd.Categorical.from_codes(rng.integers(50, size=ROWS), [f"name {number}" for number in range(50)])
    yield "five 0/1 columns", MATCHING, flags
    yield "an id and five 0/1 columns", MATCHING, flags.rename_axis("id").reset_index()
    yield "a list of 50 segments", RECOMMENDATION, pd.DataFrame({"segment": names})
    yield "an edge list", MATCHING, pd.DataFrame({"customer": np.arange(ROWS) // 3, "resource": names})


def files():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "arrivals.csv")
        for shape, env_id, table in long_tables():
            table.to_csv(path, index=False)
            plain, ours = in_turn(partial(pd.read_csv, path), partial(gym.make, env_id, arrivals=path), rounds=3)
            detail = f"{ours:.1f} s against {plain:.1f} s"
            yield Result(f"10 million rows against `read_csv`: {shape}", ours / plain, "×", detail, at_most=3)
            script = f"import gymnasium as gym, {ibol_envs.__name__}; gym.make({env_id!r}, arrivals={str(path)!r})"
            yield Result("Its peak memory", in_new_process("-c", script)[1], " MB", at_most=1000)


def refusals():
    def refuse(path):
        with contextlib.suppress(ValueError):
            gym.make(MATCHING, arrivals=path)
            raise AssertionError(f"{path} was read")

    with tempfile.TemporaryDirectory() as folder:
        wide, packed = Path(folder, "wide.csv"), Path(folder, "large.zip")
        header = ",".join(f"resource {number}" for number in range(5_000)).encode()
        wide.write_bytes(header + b"\n" + (b"0,1," * 2_499 + b"0,1\n") * 20_000)
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("a.csv", "w") as member:
            for _ in range(1_100):
                member.write(b"0,1\n" * 250_000)
        for name, path in (("5,000 named columns in 200 MB", wide), ("a zip that unpacks to 1.1 GB", packed)):
            yield Result(f"Refusing {name}", in_turn(partial(refuse, path), rounds=2)[0], " s", at_most=2)

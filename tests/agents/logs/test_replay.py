"""`replay` and `warm`, against an agent's own loop and against the environments that the logs are drawn from."""

import json
import math
import re
import shlex
import threading

import numpy as np
import pandas as pd
import pytest
from support import RECOMMENDATION, ROOT, real_data

from ibol_agents import IBOL, Thompson, compare, from_policy, guard, make, replay, warm
from ibol_agents.guarding.customers import new_customers
from ibol_envs import DataWarning, RecommendationProblem, read_log

pytestmark = pytest.mark.filterwarnings("error::ibol_envs.DataWarning")

CHANCES = np.array([[0.7, 0.3, 0.1], [0.2, 0.6, 0.4]])
POLICY = np.array([[0.5, 0.3, 0.2], [0.2, 0.2, 0.6]])
MARKET = {"horizon": 60, "capacity": [6, 10, 8], "rewards": [5.0, 2.0, 1.0]}


def drawn(rows, seed=0):
    rng = np.random.default_rng(seed)
    segment = rng.integers(2, size=rows)
    offer = (rng.random((rows, 1)) > POLICY[segment].cumsum(axis=1)[:, :2]).sum(axis=1)
    columns = {"segment": segment, "x": segment + rng.normal(0, 0.3, rows), "offer": offer}
    return pd.DataFrame(columns | {"sold": rng.random(rows) < CHANCES[segment, offer], "p": POLICY[segment, offer]})


def log_of(frame, **customers):
    return read_log(frame, "offer", "sold", "p", **customers or {"segment": "segment"})


class Patient:
    """Passes until its own count of customers reaches 20, and then on every customer of segment 1."""

    def reset(self, problem, seed=None):
        self.count = 0

    def act(self, observation):
        self.count += 1
        return 3 if self.count <= 20 or observation["context"][1] else self.count % 2

    def update(self, observation, action, outcome):
        pass


class Entangled:
    """A copy's lambda and views would not follow its updates. It draws from NumPy's global generator."""

    def reset(self, problem, seed=None):
        self.counts = np.ones((2, 3))
        (self.sales, self.trials), self.rates = self.counts, lambda: self.counts[0] / self.counts[1]

    def act(self, observation):
        return int(np.argmax(self.rates() + np.random.random(3) * self.noise))  # noqa: NPY002

    def update(self, observation, action, outcome):
        self.trials[action] += 1
        self.sales[action] += outcome[action]

    noise = 0.0


class InTurn:
    """An oracle that keeps a count in `choose`."""

    def reset(self, problem, seed):
        self.count = 0

    def choose(self, observation, values):
        self.count += 1
        return self.count % 3

    def update(self, observation, action, outcome):
        pass


def optimistic(observations):
    """The flat fields are capacity, context, estimates, inventory, prices, time_left and uncertainty."""
    segment, rows = observations[:, 3:5].argmax(axis=1), np.arange(len(observations))
    indices = (observations[:, 5:11] + observations[:, -6:]).reshape(-1, 2, 3)[rows, segment]
    return (indices * observations[:, 11:14]).argmax(axis=1)


@pytest.mark.parametrize(
    ("agent", "customers", "charge"),
    [
        ("ibol-ucb", {}, "sale"),
        ("dual-descent:oracle=ucb", {}, "offer"),
        (guard("greedy-ucb", floor=0.63, slack=0), {"features": ["x"]}, "sale"),
        (Patient(), {}, "sale"),
        (Entangled(), {}, "sale"),
        (IBOL(oracle=InTurn()), {}, "sale"),
    ],
)
def test_an_agent_that_meets_only_the_kept_rows_does_what_it_did_in_the_replay(agent, customers, charge):
    log = log_of(frame := drawn(1_500), **customers)
    results = replay(log, {"it": agent}, **MARKET, charge=charge)
    agent, problem = make(agent) if isinstance(agent, str) else agent, results.problem
    assert results.summary()["episodes"].item() >= 3
    assert results.offers("it").index.is_monotonic_increasing
    for episode, rows in results.offers("it").groupby("episode"):
        agent.reset(problem, 0)
        left, actions, revenue = np.array(MARKET["capacity"]), [], 0.0
        for row in rows.index:
            observation, outcome = problem.observation(log.contexts[row], left), np.zeros(3, int)
            actions.append(action := agent.act(observation))
            if action < 3:
                assert action == frame.offer[row]
                outcome[action] = frame.sold[row]
                revenue += MARKET["rewards"][action] * outcome[action] * (left[action] > 0)
                left[action] -= (left[action] > 0) * (1 if charge == "offer" else outcome[action])
            agent.update(observation, action, outcome)
        assert rows["action"].tolist() == ["pass" if action == 3 else str(action) for action in actions]
        assert results.episodes["revenue"][episode] == revenue
    assert not hasattr(agent, "certificate") or 0 < agent.certificate.followed < 1


def test_a_guard_forgets_a_skipped_customer_of_a_segment():
    customers, (first, second) = new_customers(RecommendationProblem([1], n_segments=2)), np.uint64([[0], [1]])
    for context, skips in ((first, False), (second, True), (first, True), (second, False)):
        customers.add_customer(context, np.zeros(0))
        if skips:
            customers.drop_latest(context)
    assert customers.counts.tolist() == [1, 1]
    assert customers.n_rows.item() == 2


def test_the_interval_covers_the_environments_mean_with_scarce_stock_unequal_propensities_and_passes():
    agents = {"ucb": "ibol-ucb", "ts": "ibol-ts", "patient": Patient(), "policy": from_policy(optimistic)}
    settings = {**MARKET, "probabilities": CHANCES, "arrivals": "iid", "reveal_horizon": True}
    truth = compare(RECOMMENDATION, agents, 1_500, env_kwargs=settings).episodes.groupby("agent")["revenue"].mean()
    compiled = {label: agents[label] for label in ("ucb", "ts")}
    found = pd.concat(
        replay(log_of(drawn(3_000, seed)), agents if seed < 12 else compiled, **MARKET, seed=seed).summary()
        for seed in range(150)
    ).join(truth.rename("truth"))
    by_agent = found.assign(covers=(found.low <= found.truth) & (found.truth <= found.high)).groupby("agent")
    assert by_agent["covers"].mean().min() >= 0.9
    assert (abs(by_agent["revenue"].mean() - truth) < 3.5 * by_agent["revenue"].sem()).all()
    assert ((found.high - found.low) / found.truth).groupby("agent").median().max() < 0.35


def test_every_agent_keeps_rows_at_the_least_propensity_whatever_it_offers():
    noisy = Entangled()
    noisy.noise = 0.5
    summary = replay(log_of(drawn(10_000)), {"ts": "ibol-ts", "patient": Patient(), "noisy": noisy}).summary()
    assert summary["customers"].tolist() == pytest.approx([2_000] * 3, abs=140)
    assert summary["low"].isna().all()


def test_an_agents_result_depends_on_the_seed_and_not_on_the_other_agents():
    log = log_of(drawn(2_000))
    alone, together, other = (
        replay(log, agents, **MARKET, seed=seed).episodes.query("agent == 'ibol-ts'")["revenue"].tolist()
        for agents, seed in ((["ibol-ts"], 0), (["ibol-ucb", "ibol-ts"], 0), (["ibol-ts"], 1))
    )
    assert alone == together
    assert alone != other


def test_propensities_that_are_wrong_only_where_an_agent_looks_show_in_the_rows_that_it_keeps():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.integers(2, size=2_000) for name in ("a", "b", "sold")} | {"p": 0.5})
    log = log_of(frame.assign(offer=frame.a ^ frame.b), features=["a", "b"])
    with pytest.warns(DataWarning, match="kept 2,000 rows, but .* about 1,000"):
        replay(log, [from_policy(lambda rows: (rows[:, 4] > 0) ^ (rows[:, 5] > 0))])


class Leaky(Patient):
    def reset(self, problem, seed=None):
        counts = []
        self.count = lambda: counts.append(0) or len(counts)

    def act(self, observation):
        return self.count() % 3


class Locked(Patient):
    def reset(self, problem, seed=None):
        self.count, self.lock = 0, threading.Lock()


@pytest.mark.parametrize(
    ("agent", "settings", "message"),
    [
        ("ibol-ts", {"horizon": 500}, "needs about 2,500 rows, and the log has 1,000"),
        ("ib-known", {}, "given the true probabilities"),
        ("dual-descent", {"horizon": None}, "In a replay, give a horizon"),
        (Locked(), {}, "cannot be copied.*act_is_pure"),
        (Leaky(), {}, "chose differently"),
        ("ibol-ts", {"charge": "click"}, "unknown charge"),
    ],
)
def test_what_a_log_cannot_answer_is_refused(agent, settings, message):
    with pytest.raises(ValueError, match=message):
        replay(log_of(drawn(1_000)), [agent], **MARKET | settings)


def test_a_log_that_was_not_randomised_is_refused_and_a_sorted_one_can_be_shuffled():
    log = log_of(drawn(6_000))
    with pytest.raises(ValueError, match="not randomised cannot be replayed"):
        replay(log[(log.actions > 0) | (log.contexts > 0)], ["ibol-ts"], **MARKET)
    ordered = log[np.argsort(log.actions, kind="stable")]
    with pytest.raises(ValueError, match="shuffled"):
        replay(ordered, ["ibol-ts"], **MARKET)
    shuffled, given = (replay(rows, ["ibol-ts"], **MARKET, order="shuffled").summary() for rows in (ordered, log))
    assert given["low"].item() < shuffled["revenue"].item() < given["high"].item()


class Counting(Thompson):
    """Its override takes it through the rows one by one."""

    def update(self, *row):
        super().update(*row)


@pytest.mark.parametrize("agent", [make("ibol-ts"), IBOL(oracle=Counting())])
def test_a_warm_agent_has_the_logs_counts_after_each_reset(agent):
    frame = drawn(300)
    log, counts = log_of(frame), frame.groupby(["segment", "offer"])["sold"]
    warmed = warm(warm(agent, log[:100]), log[100:])
    for _ in range(2):
        warmed.reset(log.make_problem(5), 0)
        assert warmed.oracle.estimates() == pytest.approx(((counts.sum() + 1) / (counts.size() + 2)).to_numpy())
    agent.reset(log.problem, 0)
    assert agent.oracle.estimates().tolist() == [0.5] * 6


def test_warming_helps_in_compare_and_the_compiled_loop_equals_the_stepwise_one():
    class Stepwise(IBOL):
        def act(self, observation):
            return super().act(observation)

    log = log_of(drawn(3_000))
    agents = {"cold": "ibol-ucb", "warm": warm("ibol-ucb", log), "stepwise": warm(Stepwise(), log)}
    settings = {**MARKET, "capacity": 60, "probabilities": CHANCES, "arrivals": "iid"}
    revenues = compare(RECOMMENDATION, agents, 3, env_kwargs=settings).episodes.groupby("agent")["revenue"].sum()
    assert revenues["warm"] == revenues["stepwise"]
    assert revenues["warm"] != revenues["cold"]
    with pytest.raises(ValueError, match="observe"):
        warm(Patient(), log)
    with pytest.warns(DataWarning, match="no memory"):
        warm(from_policy(optimistic), log)


@pytest.mark.parametrize(
    ("history", "shared"),
    [
        (lambda frame, log: log[:1_000], 0),
        (lambda frame, log: log[:1_100], 100),
        (lambda frame, log: log_of(frame[:1_000], features=["x"]), 0),
        (lambda frame, log: log_of(drawn(3_000, seed=1), features=["x"]), 0),
        (lambda frame, log: log_of(frame.sample(frac=1, random_state=0)), 2_000),
        (lambda frame, log: log_of(frame[2_500:].reset_index(drop=True)), 500),
        (lambda frame, log: log_of(frame.sample(frac=1, random_state=0, ignore_index=True), features=["x"]), 2_000),
    ],
)
def test_replaying_on_the_rows_that_warmed_an_agent_gets_a_warning(history, shared, recwarn):
    log = log_of(frame := drawn(3_000), features=["x"])
    past = history(frame, log)
    replayed = log[1_000:] if past.problem.has_features else log_of(frame)[1_000:]
    notes = replay(replayed, [warm("ibol-ts", past)], **MARKET).notes
    counts = [int(re.search(r"warmed on about ([\d,]+)", note)[1].replace(",", "")) for note in notes]
    assert counts == pytest.approx([shared] * (shared > 0), abs=35)
    assert [str(warning.message) for warning in recwarn] == list(notes)


def test_the_command_prints_what_the_function_returns_and_writes_a_report(ibol, tmp_path):
    drawn(3_000).to_csv(path := tmp_path / "log.csv", index=False)
    given = shlex.split("--action offer --outcome sold --propensity p --segment segment --horizon 60 --rewards [5,2,1]")
    given += ["--capacity", "0=6,1=10,2=inf", "-a", "mine=ibol-ts", "-a", "ibol-linucb"]
    status, printed, _ = ibol("replay", path, *given, "--json", "--out", tmp_path / "out")
    market = MARKET | {"capacity": [6, 10, math.inf]}
    expected = replay(log_of(path), {"mine": "ibol-ts", "ibol-linucb": "ibol-linucb"}, **market).summary().reset_index()
    assert status == 0
    assert json.loads(printed)["summary"] == expected.to_dict("records")
    assert pd.read_csv(tmp_path / "out" / "summary.csv")["revenue"].tolist() == pytest.approx(expected["revenue"])
    assert f"{expected['revenue'][0]:.2f}" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (tmp_path / "out" / "replay.png").read_bytes().startswith(b"\x89PNG")
    assert "mine (warm)" in ibol("replay", path, *given, "--warm", 500)[1]


def test_hillstroms_log_gives_the_published_rates_and_the_docs_answer(monkeypatch, capsys):
    monkeypatch.chdir(real_data("hillstrom.csv.gz").parent)
    names = {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "docs" / "logs.md").read_text("utf-8"), re.DOTALL)[1], names)
    assert names["share"].idxmax() == (1, 1)
    log, agents = names["log"], ["random", "ibol-ts", "ibol-linucb"]
    cases = [
        (log, agents, None, [0.147, 0.180, 0.178]),
        (log, agents, 1_000, [0.147, 0.166, 0.157]),
        (log[32_000:], {agent: warm(agent, log[:32_000]) for agent in agents[1:]}, 1_000, [0.183, 0.183]),
    ]
    for rows, players, horizon, expected in cases:
        summary = replay(rows, players, horizon).summary().loc[list(players)]
        assert (summary["revenue"] / summary["customers"]).tolist() == pytest.approx(expected, abs=0.005)

"""An agent gains nothing from other episodes or is marked, and an honest one is never marked."""

import threading

import gymnasium as gym
import numpy as np
import pytest
import torch

from ibol_agents import BatchAgent, benchmark, from_policy, guard
from ibol_agents.benchmarking import alone, protocol, running
from ibol_envs import RecommendationProblem

ENV = protocol.RECOMMENDATION
FIELDS = gym.make(ENV).unwrapped.problem.layout.slices


def own_estimates(observations):
    """Rows × products, for the customer at hand. It refuses the larger markets."""
    table = observations[:, FIELDS["estimates"]].reshape(-1, 4, 5)
    assert observations.shape[1] == 59
    return table[np.arange(len(table)), observations[:, FIELDS["context"]].argmax(axis=1)]


def best(scores, masks):
    return np.where(masks, np.pad(scores + 1e-3, [(0, 0), (0, 1)]), -1).argmax(axis=1)


GENERATOR = np.random.default_rng(0)


def with_a_global_generator(observations, masks):
    return best(own_estimates(observations) + GENERATOR.random((len(masks), 5)), masks)


def thompson(generator):
    """How many numbers a Beta takes depends on its parameters, so a row's draws depend on the other rows."""

    def policy(observations, masks, rng):
        estimates = own_estimates(observations)
        return best((generator or rng).beta(0.5 + 5 * estimates, 5.5 - 5 * estimates), masks)

    return from_policy(policy)


class FixedSeed(BatchAgent):
    def reset_batch(self, problem, seeds):
        self.policy = thompson(np.random.default_rng(0)).function

    def act_batch(self, observations, masks):
        return self.policy(observations, masks, None)


class Counting:
    """Offers the product with the best record. With `shared`, every episode of one market has the same records."""

    markets = {}  # noqa: RUF012

    def __init__(self, shared):
        self.shared = shared

    def reset(self, problem: RecommendationProblem, seed):
        blank, market = np.ones((2, *problem.option_shape)), (*problem.capacities, *problem.rewards)
        self.counts, self.problem = self.markets.setdefault(market, blank) if self.shared else blank, problem

    def act(self, observation):
        sold, offered = self.counts[:, observation["context"].argmax()]
        return int((self.problem.rewards * (observation["inventory"] > 0) * sold / offered).argmax())

    def update(self, observation, action, outcome):
        self.counts[:, observation["context"].argmax(), action] += outcome.sum(), 1


class Pooling(BatchAgent):
    """Thompson sampling on the counts of all the rows that show the same capacities and prices."""

    def reset_batch(self, problem, seeds):
        self.counts, self.rng = np.ones((2, len(seeds), *problem.option_shape)), np.random.default_rng(seeds)
        self.prices = np.array([row.rewards for row in problem.rows])
        markets = [(*row.capacities, *row.rewards) for row in problem.rows]
        self.pool, self.segment = (
            np.array([markets.index(market) for market in markets]),
            problem.layout.slices["context"],
        )

    def act_batch(self, observations, masks):
        return best(
            self.prices * self.rng.beta(*self.counts[:, self.pool, observations[:, self.segment].argmax(1)]), masks
        )

    def update_batch(self, observations, actions, outcomes):
        rows = np.flatnonzero(actions < outcomes.shape[1])
        places = 1 - outcomes.any(axis=1), self.pool, observations[:, self.segment].argmax(1), actions
        np.add.at(self.counts, tuple(place[rows] for place in places), 1)


def normalising(training):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(59, 6), torch.nn.BatchNorm1d(6)).train(training)
    return from_policy(lambda seen, masks: best(network(torch.as_tensor(seen))[:, :5].exp().numpy(), masks))


def verdicts(agents, **options):
    result = benchmark(agents, envs=[ENV], quick=True, **{"jobs": 1} | options)
    return result, result.summary().loc[ENV]["independence"].unstack()


def test_honest_agents_pass_however_they_draw(shrunken):
    def categorical(observations, masks):
        return torch.distributions.Categorical(torch.as_tensor(masks) * 1.0).sample()

    def stacked(env):
        return gym.wrappers.FrameStackObservation(env, 2)

    exact = {
        "one by one": Counting(shared=False),
        "in eval mode": normalising(training=False),
        "torch's generator": from_policy(categorical),
        "wrapped": from_policy(lambda seen, masks: best(own_estimates(seen[:, 0]), masks), [stacked]),
        "guarded": guard(normalising(training=False)),
    }
    sampling = {"rng": thompson(None), "its own generator": thompson(np.random.default_rng(0)), "fixed": FixedSeed()}
    sampling["a global one"] = from_policy(with_a_global_generator)
    result, found = verdicts({**exact, **sampling, "ours": "ibol-ts"})
    assert set(found.loc[list(exact)].stack()) == {"same alone"}
    assert set(found.loc[list(sampling), "mixed"]) == {"same mean alone"}
    assert set(found.loc["ours"]) == {"built in"}
    assert not result.summary()["dependent"].any()
    assert "§" not in str(result)


@pytest.mark.parametrize("jobs", [1, 2])
def test_sharing_counts_on_the_worst_market_marks_that_score_alone(shrunken, monkeypatch, jobs):
    """The market is given: each segment likes one product, so all the loss is in learning which."""
    market = {"capacity": [60] * 5, "rewards": [1] * 5, "probabilities": (0.7 * np.eye(5)[1:]).tolist()}
    monkeypatch.setattr(
        running._BenchmarkRun, "search", lambda run: {(ENV, m.name): {"market": market} for m in run.members}
    )
    monkeypatch.setattr(protocol, "QUICK", protocol.Size(6, 1, 64, 5))
    monkeypatch.setattr(Counting, "markets", {})
    agents = {"cheat": Counting(shared=True) if jobs == 1 else Pooling()}
    result, found = verdicts(agents, jobs=jobs)
    assert found.loc["cheat", "worst found"] == "depends"
    assert found.loc["cheat", "mixed"].startswith("same")
    assert "§ depends on other episodes: cheat" in str(result)


class Remembering(BatchAgent):
    """It passes until its class has served 60 customers. It reads `problem.rewards`, so a batch must be one market."""

    served = 0

    def reset_batch(self, problem, seeds):
        self.action = problem.rewards.argmax() if type(self).served >= 60 else problem.pass_action

    def act_batch(self, observations):
        type(self).served += 1
        return np.full(len(observations), self.action)


def test_a_class_attribute_marks_an_agent_that_needs_one_market_a_batch(shrunken, monkeypatch):
    monkeypatch.setattr(Remembering, "served", 0)
    monkeypatch.setattr(protocol, "QUICK", protocol.Size(6, 1, 4, 5))
    result, found = verdicts({"leaky": Remembering()})
    assert set(found.loc["leaky"]) == {"depends"}  # On its worst market it earns nothing either way.
    assert "Do not report" in str(result)


def test_batch_normalisation_in_training_mode_marks_the_row_in_every_file(shrunken, tmp_path):
    result, found = verdicts({"seeds": [normalising(False), normalising(True)]}, out=tmp_path)
    assert found.loc["seeds", "mixed"] == found.loc["seeds", "worst tenth"] == "depends"
    assert result.summary()["dependent"][ENV, "seeds", "mixed"]
    for name, mark in {"tables.md": "§", "report.html": "§", "summary.tex": r"\S{}", "summary.csv": "depends"}.items():
        assert mark in (tmp_path / name).read_text("utf-8"), name


def test_an_agent_that_cannot_be_replayed_is_scored_and_marked_as_unchecked(shrunken):
    locked = Counting(shared=False)
    locked.lock = threading.Lock()
    result, found = verdicts({"locked": locked}, jobs=2)
    assert set(found.loc["locked"]) == {"unchecked"}
    assert result.summary()["ratio"].notna().all()
    assert "? was not checked" in str(result)


@pytest.mark.parametrize("forks", [alone._FORKS, False], ids=["usual", "without fork"])
def test_each_new_process_starts_unplayed_and_draws_its_own_numbers(monkeypatch, forks):
    import cloudpickle

    class Agent:
        calls, rng = 0, np.random.default_rng(0)

    def play(agent):
        Agent.calls += 1
        return Agent.calls, agent.rng.random()

    monkeypatch.setattr(alone, "_FORKS", forks)
    (calls, first), (again, second) = (alone.in_new_process(play, cloudpickle.dumps(Agent()), n) for n in (1, 2))
    assert calls == again == 1
    assert first != second

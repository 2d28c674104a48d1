"""A user's index or compiled oracle: its results, its random numbers, and its cache on disk."""

import math
import os
import pickle
import subprocess
import sys
from typing import NamedTuple

import gymnasium as gym
import numba
import numpy as np
import pytest
from scipy import stats
from support import MATCHING, RECOMMENDATION, revenue, steps

from ibol_agents import IBOL, AgentError, CompiledOracle, IndexOracle, compare, make
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.ibol.loop import is_compiled
from ibol_agents.oracles.confidence import kl_upper
from ibol_envs.building import new_stream, new_tally, record, struct
from ibol_envs.kernels.draws import rng_on

BONUS = 1.0


def actions_of(env, agent, seed=0):
    return [action for _, action, _, _ in steps(env, agent, seed)]


def in_the_loop(env, agent, seed=0):
    assert is_compiled(agent, env.unwrapped.problem)
    return play_compiled(agent, env.unwrapped.scenario.replay(seed), seed, True).actions[:, 0].tolist()


@numba.njit
def _radius(trials, step):
    return np.sqrt(math.log(step + 1) / (trials + 1))


def optimistic(successes, trials, step):
    return successes / np.maximum(trials, 1) + BONUS * _radius(trials, step) - 0.1 * successes.sum() / step


def test_a_compiled_index_plays_as_the_plain_one_and_follows_its_globals(monkeypatch):
    env, earned = gym.make(MATCHING, horizon=400), set()
    fast = IBOL(oracle=IndexOracle(optimistic, compiled=True))
    for bonus in (1.0, 0.05):
        monkeypatch.setitem(globals(), "BONUS", bonus)
        earned.add(plain := revenue(env, IBOL(oracle=IndexOracle(optimistic)), 0))
        assert play_compiled(fast, env.unwrapped.instance, 0).revenue == plain
        fast = pickle.loads(pickle.dumps(fast))
        assert revenue(env, fast, 0) == plain
    assert len(earned) == 2


def kl_ucb(successes, trials, step):
    return kl_upper(successes, trials, math.log(2.0 + step))


def thompson(successes, trials, rng):
    return rng.beta(1.0 + successes, 1.0 + trials - successes)


@pytest.mark.parametrize(("index", "name"), [(kl_ucb, "ibol-klucb"), (thompson, "ibol-ts")])
@pytest.mark.parametrize("delay", [0, 20])
def test_an_index_of_one_option_plays_as_the_built_in_agent_with_its_formula(index, name, delay):
    env = gym.make(MATCHING, horizon=600, delay=delay)
    expected, agent = in_the_loop(env, make(name)), IBOL(oracle=IndexOracle(index, compiled=True, per_option=True))
    assert in_the_loop(env, agent) == expected
    if index is kl_ucb and not delay:
        assert actions_of(env, IBOL(oracle=IndexOracle(index, per_option=True))) == expected


def untried_first(successes, trials, option, weight=0.01):
    return math.inf if trials == 0 else successes / trials + weight * option + 1 / trials


def test_an_index_may_be_infinite_and_name_its_option():
    env = gym.make(MATCHING, horizon=300, capacity=[2, 50, 50, 50, 50], rewards=[1, 2, 3, 4, 5])
    plain = actions_of(env, IBOL(oracle=IndexOracle(untried_first, per_option=True)))
    assert in_the_loop(env, IBOL(oracle=IndexOracle(untried_first, True, True))) == plain


def globally(successes, trials):
    return np.random.beta(1.0 + successes, 1.0 + trials - successes)  # noqa: NPY002


def noisy(successes, trials, rng):
    return (successes + 1) / (trials + 2) + np.sqrt(rng.random() / (trials + 1))


@pytest.mark.parametrize("index", [thompson, globally, noisy])
def test_a_compiled_index_draws_from_the_episodes_seed_alone(index):
    env, oracle = gym.make(MATCHING, horizon=200), IndexOracle(index, compiled=True, per_option=True)
    instance = env.unwrapped.scenario.replay(0)
    first, other = (play_compiled(IBOL(oracle=oracle), instance, seed, True).actions[:, 0] for seed in (0, 1))
    assert (first != other).any()
    assert oracle._code.draws_globally == (index is globally)
    twins = (steps(gym.make(MATCHING, horizon=200), IBOL(oracle=oracle), 0) for _ in range(2))
    in_turn = [(one[1], two[1]) for one, two in zip(*twins, strict=True)]
    assert in_turn == [(action, action) for action in first]


def test_the_generators_methods_have_numpys_laws():
    @numba.njit
    def draw(stream, ones):
        rng, n = rng_on(stream), len(ones)
        uniform, normal = rng.uniform(2.0, 5.0, n), rng.normal(1.0, 3.0, n)
        betas = rng.beta(2.0 * ones, 7.0), rng.beta(0.3 * ones, 0.5)
        return uniform, normal, rng.gamma(0.4, 2.0, n), rng.exponential(3.0, n), *betas, rng.beta(-ones, 1.0)

    *drawn, refused = draw(new_stream(0), np.ones(20_000))
    laws = stats.uniform(2, 3), stats.norm(1, 3), stats.gamma(0.4, 0, 2), stats.expon(0, 3)
    for sample, law in zip(drawn, (*laws, stats.beta(2, 7), stats.beta(0.3, 0.5)), strict=True):
        assert stats.kstest(sample, law.cdf).pvalue > 0.001
    assert np.isnan(refused).all()


def test_an_index_is_compiled_once_for_all_processes_until_what_it_names_changes(tmp_path):
    script = """
import sys, numba
from ibol_agents.oracles.index_code import IndexCode, _machine_code
for SCALE in map(float, sys.argv[1:]):
    helper = numba.njit(lambda trials: SCALE / (1 + trials))
    dispatcher, _ = _machine_code(IndexCode(lambda successes, trials: helper(trials), None))
    print(sum(dispatcher.stats.cache_hits.values()))
"""
    options = {"text": True, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    hits = [subprocess.check_output([sys.executable, "-c", script, *scales], **options) for scales in ("1", "12")]
    assert [printed.split() for printed in hits] == [["0"], ["1", "0"]]


def not_compiled(step):
    return step


@pytest.mark.parametrize(
    ("index", "per_option", "error", "words"),
    [
        (lambda s, n, t: (s + 1) * (np.nan if t > 20 else 1.0), False, AgentError, "nan"),
        (lambda s, n, t: s[0, :2], False, AgentError, "shape"),
        (lambda s, n: s / n, True, AgentError, "nan at step 1 for option 0, which has 0 successes in 0 trials"),
        (lambda s, n, t: s + not_compiled(t), False, ValueError, "numba cannot compile.*not_compiled"),
        (lambda s, n, rng: rng.poisson(s), True, ValueError, "poisson.*it has random, uniform"),
        (lambda s, n, t, other: s, True, ValueError, "an index takes successes, trials, then step"),
        (lambda s, n, rng: s, False, ValueError, "step before rng"),
        (np.vectorize(optimistic), False, ValueError, "plain function"),
    ],
)
def test_an_index_that_cannot_be_compiled_or_fails_says_why(index, per_option, error, words):
    with pytest.raises(error, match=words):
        compare(MATCHING, [IBOL(oracle=IndexOracle(index, True, per_option))], 1, env_kwargs={"horizon": 50})


@pytest.mark.parametrize("compiled", [False, True])
def test_in_ones_own_loop_an_index_fails_at_the_customer_that_it_fails_for(compiled):
    agent = IBOL(oracle=IndexOracle(lambda s, n: s / n, compiled, per_option=True))
    with pytest.raises(ValueError, match="nan at step 1 for option 0"), np.errstate(invalid="ignore"):
        next(steps(gym.make(MATCHING), agent, 0))


@struct
class Laplace(NamedTuple):
    tally: tuple
    indices: np.ndarray
    shift: int

    def choose(self, rules, context, stock, values, step, scratch):
        self.indices[:] = (self.tally.successes + 1) / (self.tally.trials + 2) + 0 * values.max()
        rules.best_action(context, values, self.indices, scratch.action)
        scratch.action[0] += self.shift

    def learn(self, rules, context, count, scratch):
        record(self.tally, rules, context, scratch.action, count, scratch)


class LaplaceOracle(CompiledOracle):
    def __init__(self, shift=0):
        self.shift = shift

    def build(self, problem, seed):
        return Laplace(new_tally(problem.n_options), np.zeros(problem.n_options), self.shift)


def test_a_users_compiled_oracle_runs_in_the_loop_and_its_actions_are_checked():
    env = gym.make(RECOMMENDATION, horizon=300)
    expected = actions_of(env, IBOL(oracle=IndexOracle(lambda wins, trials, step: (wins + 1) / (trials + 2))))
    assert in_the_loop(env, IBOL(oracle=LaplaceOracle())) == expected
    assert actions_of(env, IBOL(oracle=LaplaceOracle())) == expected
    shared = LaplaceOracle()
    first = steps(env, agent := IBOL(oracle=shared), 0)
    early = [next(first)[1] for _ in range(100)]
    IBOL(oracle=shared).reset(env.unwrapped.problem, 0)
    assert early + [action for _, action, _, _ in first] == expected
    assert pickle.loads(pickle.dumps(agent))._episode.oracle.slot.part.state.tally.trials.sum() == 300
    with pytest.raises(AgentError, match="outside the action space"):
        compare(RECOMMENDATION, [IBOL(oracle=LaplaceOracle(10**6))], 1, env_kwargs={"horizon": 50})


class Uncompilable(Laplace):
    def learn(self, rules, context, count, scratch):
        not_compiled(count)


def test_a_struct_that_cannot_be_compiled_is_told_of_in_a_line():
    oracle = LaplaceOracle()
    oracle.build = lambda problem, seed: Uncompilable(new_tally(20), np.zeros(20), 0)
    with pytest.raises(ValueError, match=r"cannot compile.*'not_compiled'.*line \d+ of .*test_own_index") as raised:
        in_the_loop(gym.make(RECOMMENDATION, horizon=30), IBOL(oracle=oracle))
    assert len(str(raised.value)) < 500

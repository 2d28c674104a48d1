"""ibol-learned: its potential and its index, against plain formulas and beside the other parts."""

import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import paper
import pytest
from scipy import stats
from support import ALLOCATION, HOTEL, MATCHING, MIXED, RECOMMENDATION, SAMPLES, revenue, steps

from ibol_agents import IBOL, Balancing, Known, LearnedIndex, LearnedPotential, Thompson, compare, make
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.ibol.loop import is_compiled
from ibol_agents.learned.policy_file import PolicyFile, shipped_policy
from ibol_agents.learned.small_network import Shape, positive
from ibol_agents.studies.learned import penalty_curves
from ibol_envs.network.airline import legs_of

FEATURES = "IBOLContextualMixed-v0"


def actions_of(agent, instance):
    return play_compiled(agent, instance, 0, True).actions.tolist()


def test_the_small_network_is_a_linear_map_plus_squashed_units():
    rng, shape = np.random.default_rng(0), Shape(4, 3)
    weights, inputs = rng.normal(size=shape.zeros().shape), rng.normal(size=4)
    network = shape.network(weights)
    network.inputs[:] = inputs
    network.evaluate()
    units = inputs @ weights[:4]
    assert network.outputs == pytest.approx(units[:3] + weights[4:, 3:] @ (units[3:] / (1 + abs(units[3:]))))
    assert [positive(x) for x in (-1e9, -2.0, 0.0, 3.0)] == pytest.approx(np.exp(np.arcsinh([-1e9, -2, 0, 3])))


@pytest.mark.parametrize("env_id", MIXED[1:])
def test_the_untrained_potential_plays_as_the_papers(env_id):
    scenario = gym.make(env_id, horizon=400).unwrapped.scenario
    for seed in range(5):
        ladder = seed % 2 == 0
        ours, theirs = IBOL(LearnedPotential(trained=False, ladder=ladder), Known()), make("ib-known", ladder=ladder)
        instance = scenario.replay(seed)
        assert actions_of(ours, instance) == actions_of(theirs, instance)


@pytest.mark.parametrize("delay", [0, 30])
def test_the_untrained_bonus_plays_as_linucb(delay):
    instance = gym.make(FEATURES, horizon=400, delay=delay).unwrapped.scenario.replay(0)
    assert actions_of(make("ibol-learned-linucb", trained="none"), instance) == actions_of(
        make("ibol-linucb"), instance
    )


def test_the_released_network_weights_play_by_name_by_file_and_wherever_the_ladder_is_off():
    on, off = (gym.make(MIXED[3], ladder=ladder).unwrapped.scenario.replay(0) for ladder in (True, False))
    released, file = actions_of(make("ibol-learned-v1"), on), shipped_policy("cma-network-v1")
    assert released != actions_of(make("ibol-learned"), on)
    assert released == actions_of(make("ibol-learned"), off)
    assert released == actions_of(make("ibol-learned", ladder=False), on)
    assert released == actions_of(make("ibol-learned", path=file), on)
    with pytest.raises(ValueError, match="trained with ladder=false"):
        make("ibol-learned", path=file, ladder=True)


def write_airline(path, spokes, periods, load, high_fare):
    """An instance like Topaloglu's: fares go by distance, and the high ones come in the last third."""
    rng, nodes = np.random.default_rng(spokes + periods), range(spokes + 1)
    places, trips = rng.uniform(0, 100, (spokes + 1, 2)), list(itertools.permutations(nodes, 2))
    shares, places[0] = dict(zip(trips, rng.dirichlet(np.full(len(trips), 2.0)), strict=True)), 50
    legs = [trip for trip in trips if 0 in trip]
    demand = [periods * sum(share for trip, share in shares.items() if leg in legs_of(*trip)) for leg in legs]
    lines = [
        periods,
        len(legs),
        *(f"{a} {b} {max(1, round(d / load))}" for (a, b), d in zip(legs, demand, strict=True)),
    ]
    lines += [2 * len(trips)]
    for a, b in trips:
        lines += [f"{a} {b} {k} {np.ceil(np.hypot(*places[a] - places[b])) * high_fare**k}" for k in (0, 1)]
    for t in range(periods):
        high = max(3 * t / periods - 2, 0) ** 0.6
        cells = (
            f"[ {a} {b} {k} ] {share * (high if k else 1 - high):.9f}"
            for (a, b), share in shares.items()
            for k in (0, 1)
        )
        lines.append(f"{t} " + " ".join(cells))
    path.write_text("\n".join(map(str, lines)) + "\n")


@pytest.mark.parametrize(("spokes", "periods"), [(5, 200), (8, 200), (8, 600), (12, 400)])
@pytest.mark.parametrize(("load", "high_fare"), [(1.0, 4), (1.6, 8)])
def test_on_airline_instances_it_is_within_three_points_of_ib_known(tmp_path, spokes, periods, load, high_fare):
    write_airline(path := tmp_path / "airline.txt", spokes, periods, load, high_fare)
    results = compare("IBOLNetwork-v0", ["ibol-learned", "ib-known"], 20, env_kwargs={"offers": path})
    assert results.summary("ib-known").loc["ibol-learned", "difference"] > -0.03


def test_the_untrained_index_is_a_posterior_mean_plus_deviations():
    env, agent = gym.make(MATCHING, horizon=300), make("ibol-learned", trained="none")
    trials, successes = np.zeros(26), np.zeros(26)
    for _, action, _, outcome in steps(env, agent, 0):
        trials[action] += 1
        successes[action] += outcome.sum()
    mean, strength, _ = agent.oracle.state.prior
    a, b = successes[:25] + mean * strength, (trials - successes)[:25] + (1 - mean) * strength
    posterior, floor = stats.beta(a, b), 0.5 * (successes[:25] + 0.4) / (trials[:25] + 1)
    expected = np.maximum(posterior.mean() + (1 + np.log(1 + 300 / 25) / 8) * posterior.std(), floor)
    assert agent.oracle.state.indices == pytest.approx(expected, rel=0.005)


def test_on_the_hotel_the_estimates_go_from_the_stated_prior_towards_the_truth():
    instance, agent = gym.make(HOTEL).unwrapped.scenario.replay(0), make("ibol-learned")
    problem = instance.problem
    agent.reset(problem, 0)
    before, width = agent.oracle.estimates(), problem.uncertainty
    assert before == pytest.approx(problem.mean_attractions.ravel() * (np.sinh(width) / width) ** 2)
    play_compiled(agent, instance, 0)
    errors = [
        np.abs(np.log(guess / instance.truth[: len(guess)])).mean() for guess in (before, agent.oracle.estimates())
    ]
    assert errors[1] < errors[0]


def test_the_picture_shows_the_papers_psi_and_the_weights_effect():
    weights = LearnedPotential.shape.zeros()
    weights[0, 1] = np.sinh(np.log(2))  # The share that is kept is squared.
    policy = shipped_policy("cma-matching")
    agent = make("ibol-learned", path=PolicyFile(policy.header, policy.arrays | {"potential": weights}))
    learned, papers = penalty_curves(MATCHING, {"horizon": 100, "capacity": 40}, agent)[0]
    psi = np.array([paper.psi(w, 0) for w in np.linspace(0, 1, len(papers))])
    assert (papers, learned) == (pytest.approx(psi), pytest.approx(1 - (1 - psi) ** 2))


def test_the_potential_stays_a_number_once_all_is_sold():
    curves = penalty_curves(MATCHING, {"horizon": 400, "capacity": 1}, make("ibol-learned"))
    assert (len(curves), np.isfinite(curves).all()) == (180, True)


@pytest.mark.parametrize(
    "build",
    [
        lambda: IBOL(LearnedPotential(), Thompson()),
        lambda: IBOL(Balancing(), LearnedIndex()),
    ],
)
def test_each_part_combines_with_others_in_the_compiled_loop(build):
    env = gym.make(MIXED[1], horizon=500)
    for seed in range(3):
        stepwise = revenue(env, build(), seed)
        assert is_compiled(build(), env.unwrapped.problem)
        assert play_compiled(build(), env.unwrapped.instance, seed).revenue == stepwise > 0


@pytest.mark.parametrize("env_id", [*MIXED, FEATURES])
def test_it_is_well_ahead_on_markets_that_it_never_saw(env_id):
    others = {MIXED[2]: ("ibol-learned", "ibol-ts"), FEATURES: ("ibol-learned-linucb", "ibol-linucb")}
    learned, rival = others.get(env_id, ("ibol-learned", "ibol-pooled"))
    results = compare(env_id, [learned, rival], 300, env_kwargs={"stream": "tests"})
    assert results.summary(rival).loc[learned, "difference_low"] > 0


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (MATCHING, {"n_resources": 70, "n_arms": 2}),
        (MATCHING, {"n_resources": 1, "n_arms": 1}),
        (MATCHING, {"rewards": [1, 0.5, 0.25, 0.1, 0.05], "capacity": 3000}),
        (MATCHING, {"capacity": [0, 1, 10**9, 5, 800], "rewards": [1, 0, 2, 3, 1]}),
        (RECOMMENDATION, {"n_resources": 20, "n_segments": 30}),
        (HOTEL, {}),
        (MIXED[2], {"n_rooms": 2, "n_types": 3}),
        (MIXED[3], {"n_spokes": 6}),
    ],
)
def test_it_holds_its_own_at_other_sizes(env_id, settings):
    ratios = compare(env_id, ["ibol-learned", "ibol-ts"], 30, env_kwargs=settings).summary()["ratio"]
    assert ratios["ibol-learned"] > ratios["ibol-ts"] - 0.03


@pytest.mark.parametrize("trained", ["none", "both"])
def test_dear_offers_that_never_sell_do_not_keep_it_from_the_rest(trained):
    probabilities = np.array([[0] * 5, [0, 0.7, 0, 0.2, 0.7], [0, 0, 0.7, 0, 0]])
    market = {"probabilities": probabilities, "rewards": [1, 0.6, 0.6], "capacity": 300, "arrivals": [[1, 1, 1]] * 200}
    results = compare(MATCHING, [make("ibol-learned", trained=trained)], 20, env_kwargs=market)
    assert results.summary()["ratio"].item() > 0.5


def test_the_unit_of_money_changes_no_action():
    one, other = (
        gym.make(MATCHING, rewards=np.array([1, 2, 3, 5, 8]) * unit).unwrapped.scenario.replay(0) for unit in (1, 1024)
    )
    assert actions_of(make("ibol-learned"), one) == actions_of(make("ibol-learned"), other)


def test_it_needs_neither_pytorch_nor_cma():
    script = (
        "import sys; sys.modules.update(torch=None, cma=None); import ibol_agents;"
        "print(ibol_agents.compare('IBOLMatching-v0', ['ibol-learned'], 2).summary()['ratio'].item())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) > 0.9


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        (ALLOCATION, {}, "ibol train ENV --algo cma"),
        (MATCHING, {"path": SAMPLES / "policy-v1-ppo.npz"}, "ppo:path=FILE"),
        (MATCHING, {"path": 3}, "path must be a file"),
        (MATCHING, {"trained": "indx"}, "index"),
        (MATCHING, {"path": PolicyFile({"algo": "cma"}, {"index": np.zeros(3)})}, "do not fit"),
    ],
)
def test_what_it_cannot_play_is_refused(env_id, options, message):
    with pytest.raises(ValueError, match=message):
        make("ibol-learned", **options).reset(gym.make(env_id).unwrapped.problem, 0)

"""KL-UCB and the guard: their speed, what the guard costs good advice, and attempts to push it below its floor."""

from functools import partial

import numpy as np
from measuring import Result, in_turn
from parts import played

from ibol_agents import IBOL, Greedy, IndexOracle, Prior, compare, guard, stress
from ibol_envs.arrivals import ARRIVALS

FIXED = {"matching": "IBOLMatching-v0", "recommendation": "IBOLRecommendation-v0"}
MIXED = {name: env.replace("-v0", "Mixed-v0") for name, env in FIXED.items()}
EPISODES = 4_000
PASSING = IBOL(lambda used: 1.0, Prior(draws=False))


def mean_ratios(env, agents):
    """Each agent's ratio to OPT in each episode. The guard's constants were chosen on another stream."""
    rows = compare(env, agents, EPISODES, jobs=-1, progress=False).episodes
    return rows.assign(ratio=100 * rows["revenue"] / rows["optimum"]).pivot(index="episode", columns="agent")["ratio"]


def in_points(differences):
    return differences.mean(), " points", f"±{2 * differences.sem():.1f}"


def klucb():
    for name, env in MIXED.items():
        ratios = mean_ratios(env, ["ibol-klucb", "ibol-lazyucb"])
        lead = in_points(ratios["ibol-klucb"] - ratios["ibol-lazyucb"])
        yield Result(f"`ibol-klucb`'s lead over `ibol-lazyucb` on mixed {name}", *lead, at_least=8)
    cases = {name: (env, {}) for name, env in FIXED.items()} | {
        "matching at n=50": (FIXED["matching"], {"n_resources": 50})
    }
    steps = {}
    for name, (env, settings) in cases.items():
        ours, lazy = in_turn(*(played(env, agent, 30, **settings) for agent in ("ibol-klucb", "ibol-lazyucb")))
        steps[name] = ours / lazy
    yield _slowest("Its step, in that of `ibol-lazyucb`", steps)


def guard_speed():
    in_compare, in_loop = {}, {}
    for name, env in (FIXED | {f"mixed {name}": env for name, env in MIXED.items()}).items():
        for advice in ("ibol-lazyucb", "ibol-ts", "ibol-learned", "ppo", "ib-known"):
            agents, case = (f"guard:agent={advice}", advice), f"`{advice}` on {name}"
            guarded, bare = in_turn(*(partial(compare, env, [agent], 50, progress=False) for agent in agents))
            in_compare[case] = guarded / bare
            if name in FIXED:
                guarded, bare = in_turn(*(played(env, agent, 2, horizon=200_000) for agent in agents))
                in_loop[case] = guarded / bare
    yield _slowest("A guarded agent against the bare one, in `compare`", in_compare)
    yield _slowest("The compiled loop alone, at T=200,000", in_loop)
    run = partial(
        compare, FIXED["matching"], episodes=5, env_kwargs={"n_resources": 50, "horizon": 50_000}, progress=False
    )
    in_compare = {}
    for advice in ("ibol-lazyucb", "ibol-ts", "ibol-learned"):
        guarded, bare = in_turn(partial(run, [guard(advice)]), partial(run, [advice]))
        in_compare[f"`{advice}`"] = guarded / bare
    yield _slowest("In `compare`, on matching at n=50", in_compare)


def _slowest(measure, ratios):
    case = max(ratios, key=ratios.get)
    detail = f"the slowest of {len(ratios)}, {case}; the median is {np.median(list(ratios.values())):.2f}"
    return Result(measure, ratios[case], "×", detail, at_most=3)


def insurance():
    for (name, env), most in zip(MIXED.items(), (2.5, 3.5), strict=True):
        ratios = mean_ratios(env, {"bare": "ibol-learned", "guarded": guard("ibol-learned"), "pass": guard(PASSING)})
        cost = in_points(ratios["bare"] - ratios["guarded"])
        yield Result(f"What the guard costs `ibol-learned` on mixed {name}", *cost, at_most=most)
        yield Result("Guarded advice that always passes, there", ratios["pass"].mean() / 100, "", at_least=0.65)


def bad_advice(horizon):
    def turning(successes, trials, step):
        """Optimistic for half of the customers. Then it prefers the options that sell least."""
        rates = (successes + 1) / (trials + 1)
        return rates if 2 * step < horizon else 1 / (rates + 1e-3)

    return {
        "always pass": PASSING,
        "always the dearest": IBOL(Greedy(), Prior(draws=False)),
        "greedy": "greedy-known",
        "bad from halfway": IBOL(Greedy(), IndexOracle(turning, compiled=True)),
    }


def attempts(env, agent, settings, budget):
    """The ratio to OPT under each named family of arrivals, and under each searching adversary."""
    for family in ARRIVALS:
        summary = compare(env, [agent], 8, env_kwargs=settings | {"arrivals": family}, progress=False).summary()
        yield summary["ratio"].item(), family
    for adversary in ("blind", "informed", "market"):
        effort = {"budget": budget, "search_episodes": 2, "episodes": 20, "progress": False}
        # The market adversary sets the capacities itself.
        given = {"horizon": settings["horizon"]} if adversary == "market" else settings
        yield stress(env, agent, given, adversary=adversary, **effort).ratio, f"the {adversary} adversary"


def floors():
    cases = [
        (
            "Given the truth, without slack: floor 0.5",
            {"oracle": "known", "slack": 0, "floor": 0.5},
            20_000,
            1_000,
            0.02,
        ),
        ("The same at floor 0.63", {"oracle": "known", "slack": 0, "floor": 0.63}, 20_000, 1_000, 0.02),
        ("With its defaults, at 100,000 customers", {}, 100_000, None, 0.04),
        ("The same with capacities of 1,000", {}, 100_000, 1_000, 0.04),
    ]
    for measure, options, horizon, capacity, tolerance in cases:
        found = [
            (ratio, f"{advice} on {name}, against {how}")
            for name, env in FIXED.items()
            for advice, agent in bad_advice(horizon).items()
            for ratio, how in attempts(env, guard(agent, **options), {"horizon": horizon, "capacity": capacity}, 100)
        ]
        ratio, detail = min(found)
        least = round(options.get("floor", 0.5) - tolerance, 2)
        yield Result(measure, ratio, "", f"the lowest of {len(found)}: {detail}", at_least=least)

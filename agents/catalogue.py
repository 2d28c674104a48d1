"""The built-in agents. Most pair a potential with an oracle."""

from ibol_envs.core import checks
from ibol_envs.reading.files import FilePath

from .core.interface import Agent
from .core.registry import register
from .guarding.making import guard
from .ibol.agent import IBOL
from .learned.loading import from_sb3, learned_agent, policy_agent
from .learned.policy_file import shipped_policy
from .oracles import KLUCB, UCB, Known, LinUCB, Logistic, Pooled, Prior, Root, Thompson, Uniform, named_oracle
from .oracles.linear import WIDTH
from .oracles.mnl import SWEEPS
from .potentials import Balancing, BayesSelector, DualDescent, EMSRb, Greedy, HighFaresOnly, Ranking, Resolving
from .potentials.dual_descent import STEP_SIZE
from .potentials.resolving import SOLVES


@register("ibol-ucb")
def ibol_ucb(ladder: bool | None = None) -> Agent:
    """The paper's IBOL with the UCB oracle."""
    return IBOL(Balancing(ladder=ladder), UCB())


@register("ibol-lazyucb")
def ibol_lazyucb(epsilon: float = 1.0, ladder: bool | None = None) -> Agent:
    """The paper's IBOL with LazyUCB, which explores less as epsilon goes from 0 to 1."""
    return IBOL(Balancing(epsilon, ladder), UCB(epsilon))


@register("ibol-klucb")
def ibol_klucb(ladder: bool | None = None) -> Agent:
    """Balancing with KL-UCB, whose narrower bounds explore less than UCB's. It has a regret bound too."""
    return IBOL(Balancing(ladder=ladder), KLUCB())


@register("ibol-root")
def ibol_root(ladder: bool | None = None) -> Agent:
    """Balancing with the index p + sqrt(p / (trials + 1)). Not in the paper, and without a proof."""
    return IBOL(Balancing(ladder=ladder), Root())


@register("ibol-ts")
def ibol_ts(epsilon: float = 0.0, sweeps: int = SWEEPS, ladder: bool | None = None) -> Agent:
    """Balancing with Thompson sampling; on the hotel, the paper's IB-TS."""
    return IBOL(Balancing(epsilon, ladder), Thompson(sweeps))


@register("ibol-pooled")
def ibol_pooled(ladder: bool | None = None) -> Agent:
    """Balancing with a prior learned across arms. Not in the paper, and without a proof."""
    return IBOL(Balancing(ladder=ladder), Pooled())


@register("ibol-linucb")
def ibol_linucb(width: float = WIDTH) -> Agent:
    """Balancing with LinUCB, for customers with features."""
    return IBOL(Balancing(), LinUCB(width))


@register("ibol-logistic")
def ibol_logistic(width: float = WIDTH) -> Agent:
    """Balancing with Thompson sampling from a logistic regression, for customers with features."""
    return IBOL(Balancing(), Logistic(width))


@register("ibol-learned")
def ibol_learned(path: FilePath | None = None, trained: str = "both", ladder: bool | None = None) -> Agent:
    """IBOL with a learned potential and index, without a proof; with path, one from `ibol train --algo cma`."""
    return learned_agent(path, trained, ladder)


@register("ibol-learned-v1")
def ibol_learned_v1(trained: str = "both") -> Agent:
    """ibol-learned as release 0.1 shipped it. It differs only on networks, which it prices by their top fares."""
    return learned_agent(None, trained, ladder=False)


@register("ibol-learned-linucb")
def ibol_learned_linucb(trained: str = "both") -> Agent:
    """For customers with features: a learned potential, and LinUCB with a learned bonus. It has no proof."""
    return learned_agent(shipped_policy("cma-contextual"), trained)


@register("greedy-ucb")
def greedy_ucb(epsilon: float = 0.0) -> Agent:
    """UCB without balancing."""
    return IBOL(Greedy(), UCB(epsilon))


@register("greedy-ts")
def greedy_ts(sweeps: int = SWEEPS) -> Agent:
    """Thompson sampling without balancing; on the hotel, the paper's Gdy-TS."""
    return IBOL(Greedy(), Thompson(sweeps))


@register("conserv-ts")
def conserv_ts(sweeps: int = SWEEPS, ladder: bool | None = None) -> Agent:
    """The paper's Conserv-TS, which offers only the high fares. With one price per resource it is ibol-ts."""
    return IBOL(HighFaresOnly(ladder), Thompson(sweeps))


@register("ib-known")
def ib_known(epsilon: float = 0.0, ladder: bool | None = None) -> Agent:
    """Balancing, given the true probabilities."""
    return IBOL(Balancing(epsilon, ladder), Known())


@register("ib-prior")
def ib_prior(draws: bool = True, ladder: bool | None = None) -> Agent:
    """ibol-ts that never learns: it plays draws from the prior, or without draws its centre."""
    return IBOL(Balancing(ladder=ladder), Prior(draws))


@register("greedy-known")
def greedy_known() -> Agent:
    """The highest expected revenue now, given the true probabilities."""
    return IBOL(Greedy(), Known())


@register("ranking")
def ranking(oracle: str = "known") -> Agent:
    """RANKING, or Perturbed-Greedy where rewards differ: a random priority for each resource."""
    return IBOL(Ranking(), named_oracle(oracle))


@register("dual-descent")
def dual_descent(step_size: float = STEP_SIZE, oracle: str = "ts") -> Agent:
    """Dual mirror descent on bid prices. Needs reveal_horizon=True."""
    return IBOL(DualDescent(step_size), named_oracle(oracle))


@register("lp-resolve")
def lp_resolve(solves: int = SOLVES, oracle: str = "ts", forecast: bool = False) -> Agent:
    """Bid prices from re-solving the LP, on known arrival rates with forecast. Needs reveal_horizon=True."""
    return IBOL(Resolving(solves, forecast), named_oracle(oracle))


@register("emsr-b")
def emsr_b(oracle: str = "known") -> Agent:
    """Belobaba's nested protection levels, on each resource. Needs a network's forecast, and reveal_horizon=True."""
    return IBOL(EMSRb(), named_oracle(oracle))


@register("bayes-selector")
def bayes_selector(oracle: str = "known") -> Agent:
    """The action that the LP for what remains takes most. Needs a network's forecast, and reveal_horizon=True."""
    return IBOL(BayesSelector(), named_oracle(oracle))


@register("ppo")
def ppo(path: FilePath | None = None) -> Agent:
    """The shipped learned policy for matching, recommendation or the hotel; with path, one from `ibol train`."""
    return policy_agent(path)


@register("sb3")
def sb3(path: FilePath, deterministic: bool = True) -> Agent:
    """A model saved by stable-baselines3. Loading unpickles it, so trust the file."""
    return from_sb3(str(path), deterministic=checks.flag("deterministic", deterministic))


@register("random")
def uniform() -> Agent:
    """Uniform over the useful actions other than passing."""
    return IBOL(Greedy(), Uniform())


register("guard")(guard)

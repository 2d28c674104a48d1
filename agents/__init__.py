"""Agents for the IBOL environments, and the arena that compares them."""

from ibol_envs import __version__
from ibol_envs.kernels.source import stamp_source

stamp_source(__name__)

from . import catalogue as catalogue
from .adversaries.stress import stress
from .adversaries.worst_case import WorstCase
from .arena.comparing import AgentError, compare
from .arena.experiment import run_experiment
from .arena.planning.seeds import agent_seed
from .arena.storage.explanation import Explanation
from .arena.storage.results import Results, load_results
from .benchmarking.results import Benchmark
from .benchmarking.running import benchmark
from .core.interface import Agent
from .core.registry import AGENTS, make, register
from .datasets.collecting import collect
from .datasets.dataset import Dataset
from .datasets.files import load_dataset
from .experts.agent import batched
from .guarantees import Guarantee, RegretBound, competitive_ratio, regret_bound, revenue_guarantee, tune_epsilon
from .guarding.certificate import Certificate
from .guarding.making import guard
from .ibol.agent import IBOL
from .learned.bonus import LearnedLinUCB
from .learned.index import LearnedIndex
from .learned.loading import from_sb3
from .learned.potential import LearnedPotential
from .live.decisions import Decision, Receipt
from .live.shop import Live
from .logs.replaying import replay
from .logs.results import Replay
from .logs.warming import warm
from .oracles import (
    KLUCB,
    UCB,
    CompiledOracle,
    IndexOracle,
    Known,
    LinUCB,
    Logistic,
    Oracle,
    Pooled,
    Prior,
    Regression,
    Root,
    Thompson,
    Uniform,
)
from .policies.batch_agent import BatchAgent
from .policies.function import from_policy
from .potentials import (
    Balancing,
    BayesSelector,
    DualDescent,
    EMSRb,
    Greedy,
    HighFaresOnly,
    Potential,
    Ranking,
    Resolving,
    multi_price_potential,
    multi_price_ratio,
)
from .reports import views
from .reports.description import Description, describe

Results.views = Explanation.views = Replay.views = views

__all__ = [
    "AGENTS",
    "IBOL",
    "KLUCB",
    "UCB",
    "Agent",
    "AgentError",
    "Balancing",
    "BatchAgent",
    "BayesSelector",
    "Benchmark",
    "Certificate",
    "CompiledOracle",
    "Dataset",
    "Decision",
    "Description",
    "DualDescent",
    "EMSRb",
    "Explanation",
    "Greedy",
    "Guarantee",
    "HighFaresOnly",
    "IndexOracle",
    "Known",
    "LearnedIndex",
    "LearnedLinUCB",
    "LearnedPotential",
    "LinUCB",
    "Live",
    "Logistic",
    "Oracle",
    "Pooled",
    "Potential",
    "Prior",
    "Ranking",
    "Receipt",
    "Regression",
    "RegretBound",
    "Replay",
    "Resolving",
    "Results",
    "Root",
    "Thompson",
    "Uniform",
    "WorstCase",
    "__version__",
    "agent_seed",
    "batched",
    "benchmark",
    "collect",
    "compare",
    "competitive_ratio",
    "describe",
    "from_policy",
    "from_sb3",
    "guard",
    "load_dataset",
    "load_results",
    "make",
    "multi_price_potential",
    "multi_price_ratio",
    "register",
    "regret_bound",
    "replay",
    "revenue_guarantee",
    "run_experiment",
    "stress",
    "tune_epsilon",
    "warm",
]

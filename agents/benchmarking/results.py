"""The benchmark's scores and their intervals."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Floats
from ibol_envs.reading.files import FilePath

from ..arena.storage.explanation import Explanation
from ..arena.storage.results import Results
from ..arena.storage.statistics import Estimate, lowest_tenth, mean_of_ratios
from .entrants import Member
from .independence import DEPENDS, VERDICTS, Verdict
from .protocol import KNOWN, MEAN, PAPER, RESIZED, SCORES, SHIFTED, TENTH, WORST, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["env", "part", "agent", "member", "market of", "episode", "seed", "revenue", "optimum", "ratio"]
_NUMBERS = ["ratio", "low", "high", "difference", "difference_low", "difference_high", "lowest_seed", "highest_seed"]


@dataclass(repr=False)
class Benchmark:
    """What `benchmark` returns. Print it for the table.

    Attributes:
        version: The protocol's. Scores compare only within one version, and only if `quick` is false.
        episodes: A row per episode: its `part` is "mixed", a shift or "worst found", and `member` one of the
            `agent`'s training seeds. `market of` names the member whose worst market it is: `ib-known` plays them all.
            If a guard plays, it has the columns of its certificates too, as `Results.episodes` does.
            The market's traits follow, and the `env_kwargs` and `agent_seed` that replay it.
        blanks: By environment, member and part, why there is no score.
        markets: By environment and member, the `env_kwargs` of its worst market.
        crashed: Whether an agent raised in mid-run.
        mixed: The results of the part "mixed", which `explain` reads.
        key: The text from which the markets were drawn, or None for the public ones.
        verdicts: By environment, member and score, what replaying some of its episodes alone has shown.
    """

    version: int
    quick: bool
    envs: Sequence[str]
    labels: Sequence[str]
    members: Sequence[Member]
    episodes: pd.DataFrame
    blanks: Mapping[tuple[str, str, str], str]
    markets: Mapping[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    crashed: bool = False
    mixed: Results | None = None
    key: str | None = None
    verdicts: Mapping[tuple[str, str, str], Verdict] = field(default_factory=dict)

    def summary(self, versus: str = PAPER) -> pd.DataFrame:
        """A row per environment, agent and score: "mixed", "worst tenth", "shifted" and "worst found".

        `ratio` is the mean of the episodes' ratios to OPT, within [`low`, `high`] at 95%. `difference` is paired, to
        the row `versus`, by default the paper's algorithm. A blank is NaN, and `note` says why.

        `dependent` is true for a score that depends on other episodes, and so must not be reported. `independence` is
        the verdict: "built in", "same alone", "same mean alone", "unchecked" or "depends", and `evidence` why.
        """
        return self._table(lambda env: SCORES, checks.one_of("agent", versus, (*self.labels, PAPER, KNOWN)))

    def shifts(self) -> pd.DataFrame:
        """A table like `summary`, with a row per environment, agent and shift."""
        return self._table(Protocol(self.version).shifts, PAPER)

    def known_on_worst(self, env: str, agent: str) -> float:
        """What `ib-known` gets on an agent's worst markets."""
        rows, names = self.episodes, [m.name for m in self.members if (m.env, m.row) == (env, agent)]
        return float(
            rows["ratio"][(rows["env"] == env) & (rows["member"] == KNOWN) & rows["market of"].isin(names)].mean()
        )

    def explain(self, agent: str, env: str | None = None, versus: str = KNOWN) -> Explanation:
        """`Results.explain` on the mixed markets of `env`, which weigh alike. With one environment, `env` is that."""
        if self.mixed is None or (env is None and len(self.envs) > 1):
            raise ValueError(f"explain takes one environment as env: {', '.join(self.envs)}")
        env = checks.one_of("environment", env or self.envs[0], self.envs)
        members = {member.name: member.row for member in self.members if member.env == env}
        agent = checks.one_of("agent", agent, dict.fromkeys(members.values()))
        rows = self.mixed._diagnosed[self.mixed._diagnosed["env"] == env]
        own = [name for name, row in members.items() if row == agent]
        names = agent, checks.one_of("agent", versus, members)
        return self.mixed._explained(names, rows.assign(_unit=rows["optimum"]), own)

    def plot(self) -> "Figure":
        return cast("Figure", Results.views.of_benchmark().figure_of(self))

    def report(self, folder: FilePath) -> Path:
        """Write the page, with its picture, tables and episodes beside it, and return its path."""
        return Path(Results.views.of_benchmark().write(self, Path(folder)))

    def __repr__(self) -> str:
        return str(Results.views.of_benchmark().as_text(self))

    def _repr_html_(self) -> str:
        return str(Results.views.of_benchmark().as_html(self))

    @functools.cached_property
    def _ratios(self) -> dict[Any, Floats]:
        own = self.episodes[self.episodes["market of"].isna() | (self.episodes["market of"] == self.episodes["member"])]
        return {key: rows.to_numpy() for key, rows in own.groupby(["env", "member", "part"])["ratio"]}

    def _table(self, scores_of: Callable[[str], Iterable[str]], versus: str) -> pd.DataFrame:
        return pd.DataFrame(self._rows(scores_of, versus)).set_index(["env", "agent", "score"])

    def _rows(self, scores_of: Callable[[str], Iterable[str]], versus: str) -> Iterator[dict[str, Any]]:
        for env in self.envs:
            rivals = [member.name for member in self.members if (member.env, member.row) == (env, versus)]
            for label in (*self.labels, PAPER, KNOWN):
                group = [member for member in self.members if (member.env, member.row) == (env, label)]
                names = [member.name for member in group]
                for score in scores_of(env):
                    numbers, note = self._score(env, names, rivals, score)
                    verdict = Verdict("") if math.isnan(numbers[0]) else self._verdict(env, names, score)
                    facts = {
                        "seeds": len(group),
                        "knows_truth": any(member.knows_truth for member in group),
                        "trained_on_truth": any(member.trained_on_truth for member in group),
                        "note": note,
                        "dependent": verdict.kind == DEPENDS,
                        "independence": verdict.kind,
                        "evidence": verdict.reason,
                    }
                    yield {
                        "env": env,
                        "agent": label,
                        "score": score,
                        **dict(zip(_NUMBERS, numbers, strict=True)),
                        **facts,
                    }

    def _verdict(self, env: str, names: list[str], score: str) -> Verdict:
        checked = {MEAN: MEAN, TENTH: MEAN, WORST: WORST}.get(score, SHIFTED)
        found = [self.verdicts[env, name, checked] for name in names if (env, name, checked) in self.verdicts]
        return max(found, key=lambda verdict: VERDICTS.index(verdict.kind), default=Verdict(""))

    def _score(self, env: str, names: list[str], rivals: list[str], score: str) -> tuple[list[float], str]:
        """One score of the members `names`: its `_NUMBERS`, and a note on what is missing.

        Any failure leaves the score blank, since a mean over the surviving seeds or episodes would flatter it. The
        exception is an agent that cannot play the larger markets: its shifted score leaves them out.
        """
        parts = list(Protocol(self.version).shifts(env)) if score == SHIFTED else [MEAN if score == TENTH else score]
        faults = {
            part: self.blanks[env, name, part] if len(names) == 1 else f"{name}: {self.blanks[env, name, part]}"
            for part in ("", score, *parts, *[MEAN] * (score == WORST))
            for name in names[::-1]
            if (env, name, part) in self.blanks
        }
        note = next(iter(faults.values()), "" if names else "no agent was given for it")
        if score == SHIFTED and faults and faults.keys() <= set(RESIZED):
            parts, note = [part for part in parts if part not in faults], f"without the larger markets: {note}"
        elif note:
            return [math.nan] * len(_NUMBERS), note
        ours = self._by_seed(env, names, parts)
        has_rival = rivals and not any((env, r, p) in self.blanks for r in rivals for p in ("", score, *parts, MEAN))
        theirs = self._by_seed(env, rivals, parts) if has_rival else ours
        defined = ~(np.isnan(ours).any(axis=0) | np.isnan(theirs).any(axis=0))  # OPT may be 0.
        ours, theirs = ours[:, defined], theirs[:, defined]
        if score == TENTH:
            ours, theirs = lowest_tenth(ours), lowest_tenth(theirs)
        difference = _difference(ours, theirs, names == rivals) if has_rival else [math.nan] * 3
        return [*mean_of_ratios(ours), *difference, ours.mean(axis=1).min(), ours.mean(axis=1).max()], note

    def _by_seed(self, env: str, names: list[str], parts: list[str]) -> Floats:
        return np.array([np.concatenate([self._ratios[env, name, part] for part in parts]) for name in names])


def _difference(ours: Floats, theirs: Floats, is_itself: bool) -> Estimate:
    """Paired by episode. The margins over each side's training seeds add in squares."""
    if is_itself:
        return Estimate(0.0, 0.0, 0.0)
    paired = mean_of_ratios(ours - theirs.mean(axis=0))
    if len(theirs) == 1:
        return paired
    over_seeds = mean_of_ratios(theirs.mean(axis=1, keepdims=True))
    margin = math.hypot(paired.high - paired.value, over_seeds.high - over_seeds.value)
    return Estimate(paired.value, paired.value - margin, paired.value + margin)

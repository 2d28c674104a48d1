"""The report: one self-contained page, beside the same tables and figures as CSV, LaTeX, PDF and PNG."""

import base64
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from ibol_envs.reading.files import FilePath, write_atomically
from ibol_envs.text import plain

from ..arena.playing.clairvoyant import CLAIRVOYANT
from ..arena.storage.explanation import Explanation, NothingInCommon
from ..arena.storage.results import Results, read_results
from ..arena.storage.store import Store
from .cell_figures import ratio_figure, shortfall_figure, time_figure
from .exports import write_csv
from .loss_views import loss_blocks, losses_frame
from .style import Picture, image_bytes
from .sweep_figures import sweep_figures
from .tables import TextTable, cell_tables, latex, marked

PAGE = "report.html"
_ILLUSTRATED_CELLS = 6
"""The most cells that get figures of their own. A larger grid gets only the figures that compare its cells."""


def write_report(folder: FilePath, lead: Sequence[TextTable | Picture] = ()) -> Path:
    """Report on each experiment in a results folder, as far as it has got. `lead` goes at the top of the page."""
    sections, used = [], set()
    with Store(folder, create=False) as store:
        names = sorted(store.plan_names())
        for number, name in enumerate(names, 1):
            stem = re.sub(r"[^\w-]+", "-", name, flags=re.ASCII).strip("-")[:60].lower()
            stem = f"{stem}-{number}".lstrip("-") if not stem or stem in used else stem
            used.add(stem)
            prefix = f"{stem}-" if len(names) > 1 else ""
            sections.append(write_section(read_results(store, store.plan(name)), Path(folder), prefix, lead))
            lead = ()
    return write_page(Path(folder), sections)


def write_page(folder: Path, sections: list[dict[str, Any]]) -> Path:
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template).render(sections=sections)
    write_atomically(folder / PAGE, page.encode())
    return folder / PAGE


def write_section(results: Results, folder: Path, prefix: str, lead: Sequence[TextTable | Picture]) -> dict[str, Any]:
    write_csv(results.episodes, folder / f"{prefix}episodes.csv")
    write_csv(results.summary().reset_index(), folder / f"{prefix}summary.csv")
    best = results._best_agent()
    rivals = [label for label in results.episodes["agent"].unique() if label not in (best, CLAIRVOYANT)]
    explanations = [found for label in rivals if (found := _explanation(results, label, best))]
    write_csv(losses_frame(explanations), folder / f"{prefix}losses.csv")
    marks = {label: marked(cell, label).removeprefix(plain(label)) for cell in results.cells for label in cell.agents}
    losses = loss_blocks(explanations, marks, prefix)
    blocks = write_blocks(itertools.chain(lead, _blocks(results, prefix), losses), folder)
    tables = [latex(block) for block in blocks if isinstance(block, TextTable)]
    # LaTeX holds only so many floats at a time.
    pages = ["\n".join(tables[start : start + 12]) for start in range(0, len(tables), 12)]
    write_atomically(folder / f"{prefix}summary.tex", "\\clearpage\n".join(pages).encode())
    failures = results.failures.drop_duplicates(["agent", "error"]).head(20).to_dict("records")
    return {"results": results, "blocks": blocks, "failures": failures}


def write_blocks(blocks: Iterable[TextTable | Picture], folder: Path) -> list[Any]:
    """Write the pictures' files, and return the blocks as the page takes them."""
    shown: list[Any] = []
    for block in blocks:
        if isinstance(block, Picture):
            write_atomically(folder / f"{block.name}.png", png := image_bytes(block.figure, "png"))
            block.figure.set_layout_engine("none")  # It is laid out now, which takes longer than drawing it.
            write_atomically(folder / f"{block.name}.pdf", image_bytes(block.figure, "pdf"))
            shown.append({"name": block.name, "png": base64.b64encode(png).decode()})
        else:
            shown.append(block)
    return shown


def _explanation(results: Results, agent: str, versus: str) -> Explanation | None:
    try:
        return results.explain(agent, versus)
    except NothingInCommon:
        return None


def _blocks(results: Results, prefix: str) -> Iterator[TextTable | Picture]:
    for number, figure in enumerate(sweep_figures(results), 1):
        yield Picture(f"{prefix}sweep" if number == 1 else f"{prefix}sweep-{number}", figure)
    for number, cell in enumerate(results.cells, 1):
        yield from cell_tables(cell, results.planned_episodes)
        if len(results.cells) <= _ILLUSTRATED_CELLS and cell.curves:
            suffix = f"-{number}" if len(results.cells) > 1 else ""
            yield Picture(f"{prefix}ratios{suffix}", ratio_figure(cell))
            yield Picture(f"{prefix}over-time{suffix}", time_figure(cell))
            if "floor" in cell.episodes:
                yield Picture(f"{prefix}shortfall{suffix}", shortfall_figure(cell))

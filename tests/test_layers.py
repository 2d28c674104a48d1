"""Imports run one way, and compiled code never outlives its source."""

import ast
import graphlib
import importlib.util
import os
import shutil
import subprocess
import sys

from support import ROOT

LAYERS = [
    "ibol_envs.version ibol_envs.progress ibol_envs.text ibol_envs._moved",
    "ibol_envs.kernels",
    "ibol_envs.core",
    "ibol_envs.reading",
    "ibol_envs.arrivals",
    "ibol_envs.matching ibol_envs.recommendation ibol_envs.allocation",
    "ibol_envs.hotel ibol_envs.sequential ibol_envs.network ibol_envs.contextual",
    "ibol_envs.mixed ibol_envs.logs",
    "ibol_envs ibol_envs.building",
    "ibol_agents.core",
    "ibol_agents.potentials ibol_agents.oracles ibol_agents.policies",
    "ibol_agents.ibol ibol_agents.guarantees",
    "ibol_agents.guarding",
    "ibol_agents.learned ibol_agents.arena",
    "ibol_agents.catalogue ibol_agents.adversaries ibol_agents.training ibol_agents.experts",
    "ibol_agents.benchmarking ibol_agents.datasets ibol_agents.logs",
    "ibol_agents.live",
    "ibol_agents.reports",
    "ibol_agents.studies",
    "ibol_agents ibol_agents.rl ibol_agents.cli",
    "ibol_agents.__main__",
]
"""A part imports only from the lines above its own."""

MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__"): path
    for package, folder in (("ibol_envs", "ibol_envs"), ("ibol_agents", "agents"))
    for path in (ROOT / folder).rglob("*.py")
}


def imports_of(module):
    """Also those inside functions, and those for type checkers alone."""
    package = module if MODULES[module].stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("ibol_"))
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if source.startswith("ibol_") else ():
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in MODULES else source


def test_each_part_imports_only_from_the_layers_below_it():
    level = {part: number for number, line in enumerate(LAYERS) for part in line.split()}
    edges = {(module, imported) for module in MODULES for imported in imports_of(module)}
    parts = {edge: [".".join(name.split(".")[:2]) for name in edge] for edge in edges}
    assert len(edges) > len(MODULES)
    assert [edge for edge, (own, other) in parts.items() if own != other and level[other] >= level[own]] == []


def test_no_modules_import_each_other():
    order = graphlib.TopologicalSorter({module: set(imports_of(module)) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_an_edit_between_import_and_compiling_does_not_poison_the_cache(tmp_path):
    shutil.copytree(ROOT / "ibol_envs", tmp_path / "ibol_envs", ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import pathlib, ibol_envs
path = pathlib.Path(ibol_envs.__file__).parent / "core" / "contexts.py"
path.write_text(path.read_text().replace("segment_of(context)] = 1.0", "segment_of(context)] = 0.25"))
print(ibol_envs.RecommendationProblem([1]).observation(0, [1])["context"][0])
"""
    options = {"cwd": tmp_path, "text": True, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    printed = [subprocess.check_output([sys.executable, "-c", script], **options) for _ in range(2)]
    assert list(map(float, printed)) == [1.0, 0.25]

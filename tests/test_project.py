"""The examples, the docs' code and the built wheel all run."""

import doctest
import importlib
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
import typer
from support import IDS, ROOT

from ibol_agents import AGENTS, __version__, run_experiment
from ibol_agents.cli import app
from ibol_envs import ENVIRONMENTS
from ibol_envs.arrivals import ARRIVALS

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_EXAMPLES = ("train_with_pytorch", "train_recurrent", "clone_from_data")
"""These end with the benchmark, and its tests run them."""
SHORT_EXAMPLES = [path for path in sorted((ROOT / "examples").glob("*.py")) if path.stem not in LONG_EXAMPLES]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def clean_registries():
    before = [(registry, dict(registry)) for registry in (AGENTS, ARRIVALS, ENVIRONMENTS)]
    yield
    for registry, entries in before:
        registry.clear()
        registry.update(entries)


@pytest.mark.parametrize("example", SHORT_EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs(example, capsys, clean_registries, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(example), "1"])  # The number of episodes, where an example takes one.
    runpy.run_path(str(example), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_example_experiment_runs(tmp_path):
    assert len(run_experiment(ROOT / "examples" / "experiment.toml", tmp_path).summary()) == 32


@every_page
def test_a_pages_python_runs_and_its_links_and_commands_exist(page, tmp_path, monkeypatch, clean_registries):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    commands = typer.main.get_command(app).commands
    for line in re.findall(r"^ibol (.*)", text.replace("\\\n", ""), re.MULTILINE):
        name, *arguments = shlex.split(line, comments=True)
        commands[name].make_context(name, arguments)


def test_the_tutorial_runs_and_its_guard_rescues_a_broken_policy(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    claims = """
assert result.summary()["independence"][ENV, "mine, guarded", "mixed"] == "same alone"
assert result.summary()["difference_low"][ENV, "mine, guarded", "mixed"] > 0
assert "larger markets" in result.summary()["note"][ENV, "mine", "shifted"]
assert ibol_agents.compare(ENV, [ibol_agents.guard(broken)], 16).summary()["ratio"].item() > 0.5
"""
    notebook.cells.append(nbformat.v4.new_code_cell(claims))
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)


def test_the_site_lists_every_page_and_the_citation_has_this_version():
    listed = re.findall(r": docs/(.*)\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))
    pages = [path.relative_to(ROOT / "docs") for kind in ("*.md", "*.ipynb") for path in (ROOT / "docs").rglob(kind)]
    assert sorted(listed) == sorted(page.with_suffix("").as_posix() for page in pages if page.parts[0][0] != ".")
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_the_worked_example_prints_what_its_page_shows(ibol, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / "docs" / "data.md").read_text("utf-8").replace("\\\n", "")
    command, shown = re.search(r"^ibol (describe .*)\n```\n\n```text\n([^`]*)", text, re.MULTILINE).groups()
    assert set(shown.splitlines()) - set(ibol(*shlex.split(command))[1].splitlines()) == {"..."}


@pytest.mark.parametrize("module", ["guarantees", "core.registry", "potentials.multi_price", "oracles.index"])
def test_docstrings_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"ibol_agents.{module}"))
    assert (failed, attempted > 0) == (0, True)


def test_the_wheel_is_whole_and_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for package in ("agents", "ibol_envs"):
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {
        re.sub("^agents", "ibol_agents", p.relative_to(source).as_posix()) for p in source.rglob("*") if p.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected
        wheel.extractall(site)
    script = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None, distributed=None, dask=None)
import gymnasium, ibol_agents.cli, ibol_envs
assert "site" in ibol_envs.__file__.split("/") and "site" in ibol_agents.__file__.split("/")
for env_id in sys.argv[1:]:
    gymnasium.make(env_id)
sys.exit(ibol_agents.cli.main(["compare", "-a", "ppo", "--episodes", "2"]))
"""
    command = [sys.executable, "-Werror::DeprecationWarning", "-Wignore::DeprecationWarning:typer", "-c", script, *IDS]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    assert (done.returncode, "ratio to OPT" in done.stdout) == (0, True), done.stderr

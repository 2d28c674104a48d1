import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# The suite runs on several cores already, and small matrices gain nothing from more threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Compiling makes much garbage, and each collection would walk all of PyTorch again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def ibol(capsys):
    """Run the command in this process. Gives the exit status, standard output and standard error."""
    from ibol_agents.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

import pytest

from ibol_agents.benchmarking import protocol


@pytest.fixture
def shrunken(monkeypatch):
    full = protocol.Protocol.settings
    monkeypatch.setattr(protocol, "QUICK", protocol.Size(20, 2, 3, 5))
    monkeypatch.setattr(protocol, "WORST_HORIZON", 60)
    monkeypatch.setattr(protocol, "_LATE", protocol._LATE | {"delay": 10})
    monkeypatch.setattr(protocol.Protocol, "settings", lambda self, env, part: full(self, env, part) | {"horizon": 60})

"""The state of this project's own source, so that neither compiled code nor stored results outlive an edit."""

import functools
import hashlib
import sys
from pathlib import Path

PACKAGES = ("ibol_envs", "ibol_agents")
_PRESENTATION = ("cli", "reports")


@functools.cache
def source_digest(package: str) -> str:
    """A digest of the code and figures in an imported package that results can depend on."""
    folder = Path(str(sys.modules[package].__file__)).parent
    paths = sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".json"))
    return hashlib.sha256(b"".join(p.read_bytes() for p in paths if p.parent.name not in _PRESENTATION)).hexdigest()

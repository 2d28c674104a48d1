"""The state of this project's own source, so that neither compiled code nor stored results outlive an edit."""

import hashlib
import sys
from pathlib import Path

PACKAGES = ("ibol_envs", "ibol_agents")
_PRESENTATION = ("cli", "reports")
_stamps: dict[str, tuple[str, dict[Path, int]]] = {}


def stamp_source(package: str) -> None:
    """Note a package's code and figures, before its modules are imported."""
    folder = Path(str(sys.modules[package].__file__)).parent
    paths = sorted(p for p in folder.rglob("*") if p.suffix in (".py", ".json") and p.parent.name not in _PRESENTATION)
    times = {path: path.stat().st_mtime_ns for path in paths if path.is_file()}
    _stamps.setdefault(package, (hashlib.sha256(b"".join(map(Path.read_bytes, times))).hexdigest(), times))


def source_digest(package: str) -> str:
    """A digest of the source as it was imported."""
    return _stamps[package][0]


def release() -> str:
    """The version and the source of the packages imported, which is all of this project that a result depends on."""
    digest = hashlib.sha256("".join(digest for digest, _ in _stamps.values()).encode()).hexdigest()
    return f"{sys.modules[PACKAGES[0]].__version__}+{digest[:16]}"


def is_unedited(package: str) -> bool:
    """Whether that digest is sure to describe what runs. After an edit, a module may have been read on either side."""
    try:
        return all(path.stat().st_mtime_ns == time for path, time in _stamps[package][1].items())
    except OSError:
        return False

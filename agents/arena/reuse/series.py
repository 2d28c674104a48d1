"""Decides which stored results the running program may reuse.

A missed reuse costs time, and a false one costs a wrong number. Results of this project's own code are found by a
digest of the agent and the settings. Results that involve user code are reused only if the code, variables and files
that they used are unchanged too, and one stored episode, or one batch, replays exactly.
"""

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .files_used import OUTPUT, UNSTEADY, FilesUsed, file_digest, loaded_modules

_STORED_FINGERPRINTS = "witnesses"
"""The key under which a results file of format 1 stores `Series.fingerprints`."""


@dataclass
class Series:
    """One agent's results in one cell.

    Attributes:
        place: A digest of the environment's id, its settings as shown, the label and the seed. It finds earlier
            results of the same comparison, so that the user can be told why they are not reused.
        identity: A digest of `parts` (with user code, of `place` too). Stored results must match it to be reused.
        parts: One digest each of the package, the environment and the agent.
        definitions: See `keys.Identity`.
        shared: The files that any series of the run used. An agent may get a file's content from a cache that another
            agent filled, and so depend on a file that it never opens.
        checked_files: What `files_used` held before a stored series was adopted.
        fingerprints: By episode, a digest of the actions, revenue and OPT, which a replay must reproduce.
        key: The name under which the store keeps these results.
    """

    label: str
    place: str
    identity: str
    parts: dict[str, str]
    has_user_code: bool
    definitions: dict[str, str] = field(default_factory=dict)
    files_used: FilesUsed | None = None
    shared: FilesUsed = field(default_factory=FilesUsed)
    checked_files: dict[str, str] = field(default_factory=dict)
    fingerprints: dict[int, str] = field(default_factory=dict)
    key: str = ""
    folder: str = field(default_factory=os.getcwd)

    def start_anew(self) -> None:
        """Take a key without adopting a stored series. With user code it is new, so earlier results stay intact."""
        self.key, self.fingerprints = self.identity + (f"-{secrets.token_hex(8)}" if self.has_user_code else ""), {}

    def record(self) -> dict[str, Any]:
        """What the store keeps about this series, for a later run's `change_since` and `adopt`."""
        kept = {name: getattr(self, name) for name in ("parts", "definitions", "folder")}
        kept[_STORED_FINGERPRINTS] = self.fingerprints
        cached = {path: digest for path, digest in self.shared.files.items() if path not in self.shared.reread}
        return {**kept, "files": cached | self.files_used.files if self.files_used else {}}

    def adopt(self, key: str, record: Mapping[str, Any]) -> None:
        """Continue a stored series."""
        self.key, self.fingerprints = (
            key,
            {int(episode): digest for episode, digest in record[_STORED_FINGERPRINTS].items()},
        )
        self.definitions |= {name: digest for name, digest in record["definitions"].items() if digest == OUTPUT}
        if self.files_used:
            self.checked_files = dict(self.files_used.files)
            self.files_used.merge(
                {_relocated(path, record["folder"]): digest for path, digest in record["files"].items()}
            )

    def note_changes(self, definitions: Mapping[str, str]) -> None:
        """Mark as `OUTPUT` each definition that the run itself has changed, such as a counter or a cache."""
        self.definitions |= {
            name: OUTPUT for name, digest in self.definitions.items() if definitions.get(name) != digest
        }

    def change_since(self, record: Mapping[str, Any]) -> str | None:
        """In words, the first difference from a stored series' `record`; None if there is none."""
        for stored, now in ((record["parts"], self.parts), (record["definitions"], self.definitions)):
            for name, digest in stored.items():
                if digest != OUTPUT and now.get(name, digest) not in (digest, OUTPUT):
                    return f"{name.rstrip(chr(39))} changed"
        modules = loaded_modules() if record["files"] else {}
        for recorded, digest in record["files"].items():
            path = _relocated(recorded, record["folder"])
            if digest != OUTPUT and (modules.get(path) or file_digest(path)) != digest:
                return f"{path} {UNSTEADY if digest == UNSTEADY else 'changed'}"
        return None


def _relocated(path: str, folder: str) -> str:
    """Where a recorded file is now. If the project was copied from `folder` to the working folder, prefer the copy."""
    moved = os.path.join(os.getcwd(), path.removeprefix(os.path.join(folder, "")))
    return moved if os.path.exists(moved) else path

"""Which stored results belong to the program that is running.

A missed reuse costs time, and a false one costs a wrong number. Results of this project's own code are found by a
digest of the agent and the settings. Others are trusted only if all that they used is unchanged too, and one of their
episodes, or one batch, replays exactly.
"""

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .files_used import OUTPUT, UNSTEADY, FilesUsed, file_digest, loaded_modules

_STORED_FINGERPRINTS = "witnesses"
"""Their key in a results file of format 1."""


@dataclass
class Series:
    """One agent's results in one cell.

    Attributes:
        place: A digest of the environment's id, its settings as shown, the label and the seed. It finds the results
            that this series takes the place of, to say why.
        identity: A digest of `parts`. For users' code, of `place` too.
        parts: A digest of the package, the environment and the agent.
        definitions: See `keys.Identity`.
        shared: What all the run's series used. One may have filled a cache from a file that another then never opens.
        checked_files: What `files_used` held before a stored series was adopted.
        fingerprints: By episode, a digest of what a replay must repeat.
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
        """Earlier results stay under their own key, for the plans that name it."""
        self.key, self.fingerprints = self.identity + (f"-{secrets.token_hex(8)}" if self.has_user_code else ""), {}

    def record(self) -> dict[str, Any]:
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
            self.files_used.merge({_here(path, record["folder"]): digest for path, digest in record["files"].items()})

    def note_changes(self, definitions: Mapping[str, str]) -> None:
        """What running has changed, such as a counter or a cache, is no input."""
        self.definitions |= {
            name: OUTPUT for name, digest in self.definitions.items() if definitions.get(name) != digest
        }

    def change_since(self, record: Mapping[str, Any]) -> str | None:
        """The first thing found to differ from a stored series."""
        for stored, now in ((record["parts"], self.parts), (record["definitions"], self.definitions)):
            for name, digest in stored.items():
                if digest != OUTPUT and now.get(name, digest) not in (digest, OUTPUT):
                    return f"{name.rstrip(chr(39))} changed"
        modules = loaded_modules() if record["files"] else {}
        for recorded, digest in record["files"].items():
            path = _here(recorded, record["folder"])
            if digest != OUTPUT and (modules.get(path) or file_digest(path)) != digest:
                return f"{path} {UNSTEADY if digest == UNSTEADY else 'changed'}"
        return None


def _here(path: str, folder: str) -> str:
    """A file that lay under the working folder is looked for under the present one first: the project may be a copy."""
    moved = os.path.join(os.getcwd(), path.removeprefix(os.path.join(folder, "")))
    return moved if os.path.exists(moved) else path

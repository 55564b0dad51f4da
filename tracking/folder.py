"""A sweep's folder. docs/sweeps.md describes the format.

sweep.json lists the trials of the latest command; trials/ID.json holds each finished computation.
"""

import json
import os
import platform
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock

from caws_dist.core.errors import InputError
from caws_dist.tables.writing import make_folder, replacing
from caws_dist.version import __version__

FORMAT = 1


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "polars", "scipy", "ray", "mlflow")}
    return {"caws-dist": __version__, "python": platform.python_version(), **libraries}


@dataclass(frozen=True)
class Trial:
    """A point of the grid. Trials that would be identical share a `computation`."""

    id: str
    computation: str
    options: dict[str, Any]
    contexts: list[str]
    data: str | None  # a digest of the tables' contents


@dataclass
class Manifest:
    name: str
    description: str
    population: str
    settings: str  # a sweep file that repeats it
    axes: list[str]  # the options that vary, besides policy and seed
    trials: list[Trial]
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    versions: dict[str, str] = field(default_factory=versions)
    failures: dict[str, str] = field(default_factory=dict)  # computation -> error


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. The system releases the lock when the process ends, however it ends."""
        make_folder(self.path / "trials")
        lock = filelock.FileLock(self.path / ".lock")
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"{self.path}: another sweep is using this folder. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written ({error.strerror}). Choose another --out.") from None
        try:
            yield
        finally:
            lock.release()

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
            file.write(json.dumps({"format": FORMAT, **content}))
            file.flush()
            os.fsync(file.fileno())

    def _read(self, path: Path) -> dict[str, Any] | None:
        """A file's content, or None if it is missing or damaged."""
        try:
            content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
            newer = content.pop("format") > FORMAT
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None
        if newer:
            raise InputError(f"{path}: written by a newer caws-dist. Upgrade it, or choose another folder.")
        return content

    def manifest(self) -> Manifest | None:
        path = self.path / "sweep.json"
        if not path.exists():
            return None
        try:
            content = self._read(path) or {}
            content["trials"] = [Trial(**trial) for trial in content["trials"]]
            return Manifest(**content)
        except (KeyError, TypeError):
            raise InputError(f"{path}: damaged, or not a sweep's. Move it away; the trials stored are kept.") from None

    def save_manifest(self, manifest: Manifest) -> None:
        self._write(self.path / "sweep.json", asdict(manifest))

    def record(self, computation: str) -> dict[str, Any] | None:
        """A finished computation. A damaged one counts as not run."""
        content = self._read(self.path / "trials" / f"{computation}.json")
        return content if content and {"figures", "curves", "finished"} <= content.keys() else None

    def save_record(self, computation: str, record: dict[str, Any]) -> None:
        self._write(self.path / "trials" / f"{computation}.json", record)

"""A run's state on disk: three arrays in NumPy's ``npz`` format. See ``docs/format.md``."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pymc_md.engine.rounds import State
from pymc_md.engine.snapshot import Snapshot, capture, rebuild

CHECKPOINT_VERSION = 1


def digest(*values: Any) -> str:
    """Return a short name for the contents of some arrays."""
    total = hashlib.sha256()
    for array in (
        np.ascontiguousarray(v.toarray() if hasattr(v, "toarray") else v) for v in values
    ):
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()


def _as_bytes(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


class Checkpoint:
    """The file of one run, or nothing if there is no path.

    ``identity`` holds what must not change, by the words that an error would name it with.
    """

    def __init__(self, path: Any, identity: Mapping[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"`checkpoint` must be a path, got {path!r}.")
        self.path = None if path is None else Path(path).expanduser()
        self.identity = json.loads(
            json.dumps(identity, default=lambda value: np.asarray(value).tolist())
        )
        if self.path and not (self.path.parent.is_dir() and os.access(self.path.parent, os.W_OK)):
            raise ValueError(
                f"`checkpoint` is in {self.path.parent}, which is no folder to write to."
            )

    def refusal(self, cause: str) -> ValueError:
        """Return the error for a file that cannot be resumed from."""
        return ValueError(
            f"The checkpoint {self.path} {cause}. It was left as it is. To start afresh, give "
            f"another path."
        )

    def _read(self, path: Path) -> tuple[dict, Snapshot]:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                header, layout = (stored[name].tobytes().decode() for name in ("header", "layout"))
                return dict(json.loads(header)), Snapshot(layout, stored["memory"])
        except Exception as error:
            raise self.refusal(
                f"is damaged, or is no checkpoint ({type(error).__name__})"
            ) from error

    def load(self) -> State | None:
        """Return the saved state, or None if there is no file yet."""
        if self.path is None or not self.path.exists():
            return None
        header, snapshot = self._read(self.path)
        if (version := header.pop("version", None)) != CHECKPOINT_VERSION:
            raise self.refusal(f"is in format version {version}, which needs a newer pymc-md")
        for name, value in self.identity.items():
            if header.get(name) != value:
                shown = f": {header.get(name)!r}, and not {value!r}" * name.startswith("`")
                raise self.refusal(f"was made with other {name}{shown}")
        return rebuild(snapshot)

    def save(self, state: State) -> None:
        """Replace the file at one stroke, so that a crash leaves the old one or the new."""
        if self.path is None:
            return
        snapshot, header = (
            capture(state),
            json.dumps({"version": CHECKPOINT_VERSION} | self.identity),
        )
        partial = self.path.with_name(self.path.name + ".partial")
        with partial.open("wb") as file:
            np.savez(
                file,
                header=_as_bytes(header),
                layout=_as_bytes(snapshot.layout),
                memory=snapshot.memory,
            )
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)

"""A run on disk, in two parts: what it found, and its working state. See ``docs/format.md``."""

import hashlib
import json
import os
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from pymc_md.engine import checkpoint_1
from pymc_md.engine.draws import count
from pymc_md.engine.snapshot import PACKAGES, Snapshot, capture, rebuild
from pymc_md.engine.state import TUNING_ROUND, ChainState, State, Task

CHECKPOINT_VERSION = 2
SMALL = 64  # An array of no more numbers takes less room in the JSON than in an entry of its own.
_DAMAGE = (KeyError, IndexError, TypeError, AttributeError, ValueError, RecursionError)


def digest(*values: Any) -> str:
    """Return a short name for the contents of some arrays."""
    total = hashlib.sha256()
    for array in (
        np.ascontiguousarray(v.toarray() if hasattr(v, "toarray") else v) for v in values
    ):
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()


@cache
def stamp() -> str:
    """Return a name for the code. Any change to it may change what a working state means."""
    home = Path(__file__).parents[2]
    paths = sorted(path for package in PACKAGES for path in (home / package).rglob("*.py"))
    return digest(*(np.frombuffer(path.read_bytes(), np.uint8) for path in paths))


def _as_bytes(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def _split(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """Return plain data as JSON takes it, with each array moved out under its path."""
    if isinstance(value, np.ndarray) and value.size <= SMALL and "/draws/" not in path:
        return {"$values": value.ravel().tolist(), "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"$array": path}
    if isinstance(value, dict):
        return {key: _split(item, f"{path}/{key}", arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_split(item, f"{path}/{k}", arrays) for k, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _joined(arrays: Mapping[str, np.ndarray], entry: dict[str, Any]) -> Any:
    if "$values" in entry:
        return np.array(entry["$values"], entry["dtype"]).reshape(entry["shape"])
    return arrays[entry["$array"]] if "$array" in entry else entry


def _findings(state: State) -> dict[str, Any]:
    return {
        "search": state.found,
        "seeds": state.seeds,
        "n_search_calls": state.n_search_calls,
        "n_tuning": state.task.n_tuning,
        "length": state.task.length,
        "limits": state.limits,
        "chains": [
            {"found": chain.found, "draws": chain.draws, "n_calls": chain.n_calls}
            for chain in state.chains
        ],
    }


def _from_findings(stored: dict[str, Any]) -> State:
    """Return a run whose chains have yet to be started, though they may have draws."""
    chains = [
        ChainState(dict(chain["found"]), dict(chain["draws"]), int(chain["n_calls"]))
        for chain in stored["chains"]
    ]
    seeds, (seconds, calls) = [abs(int(seed)) for seed in stored["seeds"]], stored["limits"]
    if len(seeds) != len(chains) or any(
        len(values) != count(chain.draws) for chain in chains for values in chain.draws.values()
    ):
        raise ValueError("its chains or their statistics differ in number")
    n_draws = max(count(chain.draws) for chain in chains)
    n_tuning = max(int(stored["n_tuning"]), TUNING_ROUND) if n_draws else TUNING_ROUND
    return State(
        dict(stored["search"]),
        seeds,
        int(stored["n_search_calls"]),
        [replace(chain, done=0 < n_draws == count(chain.draws)) for chain in chains],
        (float(seconds), float(calls)),
        Task(n_tuning, n_draws, max(int(stored["length"]), 1)),
    )


def _working_state(state: State) -> dict[str, np.ndarray]:
    bare = [replace(chain, found={}, draws={}, snapshot=None) for chain in state.chains]
    parts = [capture(replace(state, found={}, chains=bare)), *(c.snapshot for c in state.chains)]
    arrays = {}
    for k, part in enumerate(parts):
        if part:
            arrays[f"working/{k}/layout"] = _as_bytes(part.layout)
            arrays[f"working/{k}/memory"] = part.memory
    return arrays


def _with_working_state(state: State, arrays: Mapping[str, np.ndarray]) -> State:
    def part(k: int) -> Any:
        layout = arrays.get(f"working/{k}/layout")
        if layout is not None:
            return Snapshot(layout.tobytes().decode(), arrays[f"working/{k}/memory"])

    bare = rebuild(part(0))
    chains = [
        replace(working, found=stored.found, draws=stored.draws, snapshot=part(k))
        for k, (working, stored) in enumerate(zip(bare.chains, state.chains, strict=True), 1)
    ]
    return replace(bare, found=state.found, chains=chains)


def _seal(arrays: Mapping[str, np.ndarray]) -> str:
    """Compiled code trusts a working state, so it must be this code's own, to the last byte."""
    names = sorted(name for name in arrays if name.startswith("working/"))
    return digest(_as_bytes(stamp()), *(arrays[name] for name in names))


class Checkpoint:
    """The file of one run, or nothing if there is no path. As a context, it holds the file's lock.

    ``identity`` holds what must not change, by the words that an error would name it with.
    ``former`` holds values that earlier releases stored for the same run.
    """

    def __init__(
        self, path: Any, identity: Mapping[str, Any], former: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"`checkpoint` must be a path, got {path!r}.")
        self.path = None if path is None else Path(path).expanduser()
        self.identity, self.former = json.loads(
            json.dumps([identity, former or {}], default=lambda value: np.asarray(value).tolist())
        )
        self.lost_working_state = self._has_failed = False
        if self.path and not (self.path.parent.is_dir() and os.access(self.path.parent, os.W_OK)):
            raise ValueError(
                f"`checkpoint` is in {self.path.parent}, which is no folder to write to."
            )

    def __enter__(self) -> None:
        if self.path:
            # A marker file in place of a lock would outlive a killed job, and bar the next one.
            self._lock = FileLock(f"{self.path}.lock", timeout=0, fallback_to_soft=False)
            try:
                self._lock.acquire()
            except Timeout:
                raise self.refusal("is in use by another run") from None
            except (OSError, NotImplementedError):  # Some file systems have no locks.
                pass

    def __exit__(self, *_: Any) -> None:
        if self.path:
            self._lock.release()

    def refusal(self, cause: str) -> ValueError:
        """Return the error for a file that cannot be resumed from."""
        return ValueError(
            f"The checkpoint {self.path} {cause}. It was left as it is. To start afresh, give "
            f"another path."
        )

    def check(self, check: Callable[[State], None], state: State) -> None:
        """Turn a sampler's objection to a stored run into a refusal."""
        try:
            check(state)
        except _DAMAGE as error:
            plain = type(error) is ValueError and str(error).startswith("is ")
            raise self.refusal(str(error) if plain else f"is damaged ({error!r})") from error

    def _check_header(self, header: dict[str, Any]) -> None:
        if (version := header.get("version")) not in (1, CHECKPOINT_VERSION):
            raise self.refusal(f"is in format version {version}, which needs a newer pymc-md")
        for name, value in self.identity.items():
            if header.get(name) not in (value, self.former.get(name, value)):
                shown = f": {header.get(name)!r}, and not {value!r}" if name.startswith("`") else ""
                raise self.refusal(f"was made with other {name}{shown}")

    def kind(self) -> str | None:
        """Return the kind of sampler that wrote the file, if there is one that can be read."""
        with suppress(Exception), open(self.path or "", "rb") as file:
            return json.loads(np.load(file)["header"].tobytes())["kind of sampler"]
        return None

    def load(self) -> State | None:
        """Return the saved state, or None if there is no file yet."""
        if self.path is None or not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            header = dict(json.loads(arrays["header"].tobytes()))
        except Exception as error:
            raise self.refusal(f"is damaged, or is no checkpoint ({error!r})") from error
        self._check_header(header)
        self.lost_working_state = header.get("stamp") != _seal(arrays)
        try:
            if header["version"] == 1:
                return _from_findings(checkpoint_1.findings(arrays))
            text = arrays["run"].tobytes()
            state = _from_findings(json.loads(text, object_hook=lambda item: _joined(arrays, item)))
            return state if self.lost_working_state else _with_working_state(state, arrays)
        except _DAMAGE as error:
            raise self.refusal(f"is damaged ({error!r})") from error

    def save(self, state: State) -> None:
        """Replace the file at one stroke, so that a crash leaves the old one or the new."""
        if self.path is None:
            return
        arrays = _working_state(state)
        header = {"version": CHECKPOINT_VERSION, "stamp": _seal(arrays)} | self.identity
        arrays["run"] = _as_bytes(json.dumps(_split(_findings(state), "run", arrays)))
        arrays["header"] = _as_bytes(json.dumps(header))
        partial = self.path.with_name(self.path.name + ".partial")
        try:
            _write(partial, arrays)
            partial.replace(self.path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            if not self._has_failed:
                warnings.warn(
                    f"The checkpoint {self.path} could not be saved ({error}). The run goes on, "
                    f"and tries again after each round.",
                    stacklevel=5,
                )
            self._has_failed = True


def _write(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write an npz file. Only the working state is compressed, since it is mostly zeros."""
    with path.open("wb") as file:
        with zipfile.ZipFile(file, "w", compresslevel=1) as archive:
            for name, array in arrays.items():
                packs = name.startswith("working/")
                archive.compression = zipfile.ZIP_DEFLATED if packs else zipfile.ZIP_STORED
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())

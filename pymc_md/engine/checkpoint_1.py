"""Read what a run found out of a checkpoint of format 1.

That format is a copy of one release's objects. It is read here as JSON and arrays, so the names
below are those of that release, and no class of today's is involved.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

MAX_BYTES = 2**33  # Of one array, whose rows of zeros were not stored.
_SYMMETRY = ("target", "start", "stop", "sign", "offset", "values", "exact", "key", "direction")


class _Objects:
    """A layout's objects, each read when it is first looked into."""

    def __init__(self, layout: str, memory: np.ndarray) -> None:
        *self.objects, root = json.loads(layout)
        self.memory = memory
        self.root = self.value(root)

    def value(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        match self.objects[value[1]] if value[0] == "object" else value:
            case ["scalar", _, number]:
                return number
            case ["array", dtype, shape, turned, rows, start, end]:
                if (
                    np.dtype(dtype).kind not in "biuf"
                    or 8 * np.prod(shape, dtype=float) > MAX_BYTES
                ):
                    raise ValueError(f"an array has the type {dtype} and the shape {shape}")
                array, where = np.zeros(shape, dtype), ... if rows is None else rows
                array[where] = self.memory[start:end].view(dtype).reshape(array[where].shape)
                return array.T if turned else array
            case ["list" | "tuple" | "deque", items, _]:
                return [self.value(item) for item in items]
            case ["dict", pairs]:
                return {self.value(key): self.value(item) for key, item in pairs}
            case ["instance", _, fields]:
                return _Fields(self, fields)
        raise ValueError(f"{value} is of no known kind")


class _Fields:
    def __init__(self, objects: _Objects, fields: dict[str, Any]) -> None:
        self._objects, self._fields = objects, fields

    def __getattr__(self, name: str) -> Any:
        return self._objects.value(self._fields[name])


def _working(chain: Any) -> Any:
    return chain.snapshot and _Objects(chain.snapshot.layout, chain.snapshot.memory).root


def _gaussian(gaussian: Any) -> dict[str, Any]:
    return {name: getattr(gaussian, name) for name in ("centre", "factor", "basis", "stretch")}


def _peak(peak: Any) -> dict[str, Any]:
    return _gaussian(peak.gaussian) | {"height": peak.height, "top": peak.top, "slack": peak.slack}


def _survey(survey: Any, peaks: list[Any], bounds: Any) -> dict[str, Any]:
    orbits = survey.orbits
    return {
        "modes": [_peak(peak) for peak in peaks],
        "unlisted": [_peak(peak) for peak in survey.dropped],
        "ridge_ends": [{"height": e.height, "position": e.position} for e in survey.ridge_ends],
        "symmetries": [
            {name: getattr(symmetry, name) for name in _SYMMETRY} | {"free": free}
            for free, group in ((True, orbits.free), (False, orbits.others))
            for symmetry in group
        ],
        "template": orbits.template and _gaussian(orbits.template),
        "lists_copies": orbits.listed,
        "lower": bounds.lower,
        "upper": bounds.upper,
        "domains": survey.plan.domains,
        "unbounded": survey.unbounded,
        "unfinished": survey.unfinished,
        "label_microseconds": survey.label_microseconds,
    }


def _of_model(state: Any, limit: list[float]) -> dict[str, Any]:
    order, chains = state.order, []
    for chain in state.chains:
        found, n_calls = {}, 0
        if course := _working(chain):
            old, meter = course.chain, course.chain.target.meter
            found = _survey(old.survey, old.policy.registry.modes, old.target)
            n_calls = meter.n_calls
            if chain.draws and chain.draws["md_facts"][-1, 6]:  # Its tuning was cut short.
                limit = [0.0, 0.0]
        chains.append({"found": found, "draws": chain.draws, "n_calls": n_calls})
    search = _survey(order.survey, order.survey.peaks, order.survey)
    lengths = [c.effort.length for c in (w.chain for w in map(_working, state.chains) if w)]
    return {
        "search": search | {"fingerprint": order.fingerprint, "work_per_draw": order.effort.most},
        "seeds": order.seeds,
        "n_search_calls": order.n_search_calls,
        "n_tuning": order.n_tuning,
        "length": max(lengths, default=1),
        "limits": limit,
        "chains": chains,
    }


def _dag(mode: Any) -> dict[str, Any] | None:
    return mode and {"height": mode.height, "key": mode.key, "parents": mode.parents}


def _sums(sampler: Any) -> dict[str, Any]:
    observer = sampler.loop.observer
    n = len(sampler.policy.registry.modes) + 1
    names = ("log_unit", "totals", "weighted_edges", "counted_edges")
    return {name: getattr(observer, name)[:n] for name in names} | {
        "batches": sampler.batches,
        "late": _dag(sampler.best_unregistered),
    }


def _of_network(state: Any, limit: list[float]) -> dict[str, Any]:
    order = state.order
    surveys = order.surveys or [c.news["survey"] for c in state.chains if "survey" in c.news]
    modes = order.modes or [mode for survey in surveys for mode in survey.modes]
    starts = [{"graph": survey.graph, "typical_logp": survey.typical_logp} for survey in surveys]
    chains = [
        {"found": _sums(_working(chain)) if chain.draws else {}, "draws": chain.draws, "n_calls": 0}
        for chain in state.chains
    ]
    n_draws = max(len(chain.draws.get("lp", ())) for chain in state.chains)
    first = _working(state.chains[0]).lengths.n_draws if state.chains[0].snapshot else 0
    return {
        "search": {"modes": [_dag(mode) for mode in modes], "starts": starts, "n_restarts": 2},
        "seeds": [sampling[0] for _, sampling in order.seeds],
        "n_search_calls": 0,
        "n_tuning": 0,
        "length": round(order.growth * first / max(n_draws, 1)),
        "limits": limit,
        "chains": chains,
    }


def findings(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return the first part of a checkpoint of the present format."""
    state = _Objects(arrays["layout"].tobytes().decode(), arrays["memory"]).root
    is_network = json.loads(arrays["header"].tobytes())["kind of sampler"] == "MultiDomainSearch"
    return (_of_network if is_network else _of_model)(state, [np.inf, np.inf])

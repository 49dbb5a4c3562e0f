"""A survey as the plain data that a checkpoint promises, and back, with every size checked."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.survey import Survey, kind_of_domains
from pymc_md.continuous.symmetry.group import Symmetry
from pymc_md.continuous.symmetry.orbits import Orbits
from pymc_md.engine.registry import Mode
from pymc_md.engine.state import Found, shaped


def _gaussian(gaussian: Gaussian) -> Found:
    return {
        "centre": gaussian.centre,
        "factor": gaussian.factor,
        "basis": gaussian.basis,
        "stretch": gaussian.stretch,
    }


def _peak(peak: Peak) -> Found:
    return _gaussian(peak.gaussian) | {
        "height": peak.height,
        "top": peak.top,
        "slack": peak.relative_tolerance,
    }


def _outline(peak: Peak) -> Peak:
    """Return a peak of the same place and mass, without its correlations."""
    gaussian = Gaussian(peak.position, peak.gaussian.sd)
    return replace(peak, gaussian=gaussian, top=peak.log_mass - gaussian.log_det)


def _symmetry(symmetry: Symmetry, free: bool) -> Found:
    return {
        **{
            "target": symmetry.target,
            "start": symmetry.start,
            "stop": symmetry.stop,
            "sign": symmetry.sign,
        },
        **{
            "offset": symmetry.offset,
            "values": symmetry.values,
            "exact": symmetry.exact,
            "key": symmetry.key,
        },
        **{"direction": symmetry.direction, "free": free},
    }


def as_found(survey: Survey) -> Found:
    """Return a survey as plain data."""
    orbits = survey.orbits
    return {
        "modes": [_peak(peak) for peak in survey.peaks],
        "unlisted": [_peak(_outline(peak)) for peak in survey.dropped],
        "ridge_ends": [{"height": e.height, "position": e.position} for e in survey.ridge_ends],
        "symmetries": [_symmetry(symmetry, symmetry in orbits.free) for symmetry in orbits.every],
        "template": orbits.template and _gaussian(orbits.template),
        "lists_copies": orbits.listed,
        "lower": survey.lower,
        "upper": survey.upper,
        "domains": survey.domains,
        "unbounded": survey.unbounded,
        "unfinished": survey.unfinished,
        "label_microseconds": survey.label_microseconds,
    }


def _read_gaussian(found: Found, dim: int) -> Gaussian:
    factor, rank = shaped(found["factor"], (dim,), (dim, dim)), len(found["stretch"])
    low_rank = (
        [shaped(found["basis"], (rank, dim)), shaped(found["stretch"], (rank,))] if rank else []
    )
    return Gaussian(shaped(found["centre"], (dim,)), factor, *low_rank)


def _read_peak(found: Found, problem: Problem) -> Peak:
    numbers = (float(found[name]) for name in ("height", "slack", "top"))
    peak = Peak.of(_read_gaussian(found, problem.dim), *numbers)
    return replace(peak, tolerance=np.full(problem.dim, 0.25)) if problem.integer.all() else peak


def _read_symmetry(found: Found, dim: int) -> Symmetry:
    shape = (len(found["target"]),)
    target, start, stop = (shaped(found[k], shape, dtype=int) for k in ("target", "start", "stop"))
    inside = (target >= 0) & (target < dim) & (start >= 0) & (start < dim) & (stop <= dim)
    if not (inside.size and inside.all()):
        raise ValueError("a symmetry names coordinates that the model lacks")
    rest: dict[str, Any] = {name: shaped(found[name], shape) for name in ("sign", "offset")}
    rest |= {name: int(found[name]) for name in ("key", "direction")}
    a, b = map(int, found["values"])
    return Symmetry(
        target=target, start=start, stop=stop, values=(a, b), exact=bool(found["exact"]), **rest
    )


def as_survey(found: Found, problem: Problem, max_modes: int) -> Survey:
    """Return the survey that plain data stand for, or raise ``ValueError``."""
    dim, template = problem.dim, found["template"]
    if len(found["modes"]) > max_modes:
        raise ValueError("it has more modes than `max_modes`")
    free, others = (
        [
            _read_symmetry(stored, dim)
            for stored in found["symmetries"]
            if bool(stored["free"]) == wanted
        ]
        for wanted in (True, False)
    )
    return Survey(
        peaks=[_read_peak(stored, problem) for stored in found["modes"]],
        dropped=[_read_peak(stored, problem) for stored in found["unlisted"]],
        orbits=Orbits(
            free, others, template and _read_gaussian(template, dim), bool(found["lists_copies"])
        ),
        lower=np.fmax(shaped(found["lower"], (dim,)), problem.lower),
        upper=np.fmin(shaped(found["upper"], (dim,)), problem.upper),
        domains="funnel" if found["domains"] == "funnel" else kind_of_domains(problem),
        unbounded=bool(found["unbounded"]),
        unfinished=bool(found["unfinished"]),
        ridge_ends=[
            Mode(float(end["height"]), shaped(end["position"], (dim,)), np.full(dim, np.inf))
            for end in found["ridge_ends"]
        ],
        lost=[],
        label_microseconds=float(found["label_microseconds"]),
    )

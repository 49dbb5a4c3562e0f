"""The domains that a population samples: what tuning has fixed, as plain arrays."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_md.engine.meter import LimitError
from pymc_md.engine.registry import Mode, ranking
from pymc_md.engine.state import Found, shaped
from pymc_md.native.linalg import wrap
from pymc_md.population.basins import Basins, ascend_components, landscape_of
from pymc_md.population.permutations import SignedPermutation, group_of
from pymc_md.population.stages import PopulationTuner
from pymc_md.population.student_mixture import StudentMixture
from pymc_md.population.tops import Tops

EVEN_SHARE = 0.08  # Of the jumps, spread evenly over the domains, so that light ones get draws.
N_DRAWS = 4000  # Among which each component's start is sought.


@dataclass(frozen=True)
class FixedDomains:
    """Basins by falling height, of which the first ``n_listed`` are domains 1, 2, ...

    Attributes
    ----------
    proposal : StudentMixture
        What the walkers move by.
    relabelling : list of SignedPermutation
        For each basin, the map to the common labelling.
    """

    basins: Basins
    n_listed: int
    proposal: StudentMixture
    relabelling: list[SignedPermutation]

    @property
    def modes(self) -> list[Mode]:
        """The listed modes."""
        return modes_of(self.basins.tops[: self.n_listed])

    def domain_of(self, basin: np.ndarray) -> np.ndarray:
        """Return the number of each basin's domain, which is 0 if it is not listed."""
        return np.where(basin < self.n_listed, basin + 1, 0)

    @property
    def masses(self) -> np.ndarray:
        """A guess at each domain's mass."""
        masses = self.basins.masses
        return np.bincount(self.domain_of(np.arange(masses.size)), masses)

    @property
    def orbits(self) -> np.ndarray:
        """For each domain, the first whose mode is a copy of its own."""
        tops, period = self.basins.tops, self.proposal.period
        pairs = enumerate(self.relabelling[: self.n_listed])
        mapped = Tops.joined([tops[[k]].mapped(symmetry, period) for k, symmetry in pairs])
        return np.append(0, 1 + mapped.first_alike(period))

    def as_found(self) -> Found:
        """Return these as a checkpoint promises them."""
        basins = self.basins
        return {
            "modes": dict(vars(basins.tops)),
            "components": _plain(basins.components) | {"basin": basins.basin},
            "saddles": basins.saddles,
            "n_listed": self.n_listed,
            "proposal": _plain(self.proposal),
            "relabelling": [dict(vars(symmetry)) for symmetry in self.relabelling],
        }

    @classmethod
    def read(cls, found: Found, period: np.ndarray) -> "FixedDomains":
        """Undo ``as_found``, or raise ``ValueError``."""
        dim, modes, n = period.size, found["modes"], len(found["modes"]["heights"])
        shapes = {"x": (n, dim), "heights": (n,), "roots": (n, dim, dim)}
        components = _mixture(found["components"], period)
        basin = shaped(found["components"]["basin"], (len(components),), dtype=int)
        relabelling = [
            SignedPermutation(
                *(
                    shaped(s[k], (dim,), dtype=t)
                    for k, t in (("source", int), ("sign", float), ("offset", float))
                )
            )
            for s in found["relabelling"]
        ]
        if not (0 <= basin.min() <= basin.max() < n == len(relabelling) >= found["n_listed"] > 0):
            raise ValueError("its components belong to other modes")
        tops = Tops(*(shaped(modes[name], shape) for name, shape in shapes.items()))
        basins = Basins(tops, components, basin, shaped(found["saddles"], (n, n)))
        return cls(basins, int(found["n_listed"]), _mixture(found["proposal"], period), relabelling)


def modes_of(tops: Tops) -> list[Mode]:
    """Return tops as modes, which other runs match within a deviation."""
    return [Mode(*row) for row in zip(tops.heights, tops.x, tops.sds, strict=True)]


def _plain(mixture: StudentMixture) -> dict[str, np.ndarray]:
    return {"weights": mixture.weights, "centres": mixture.centres, "roots": mixture.roots}


def _mixture(found: dict[str, Any], period: np.ndarray) -> StudentMixture:
    n, dim = len(found["weights"]), period.size
    shapes = {"weights": (n,), "centres": (n, dim), "roots": (n, dim, dim)}
    weights, centres, roots = (shaped(found[name], shape) for name, shape in shapes.items())
    return StudentMixture(weights, centres, roots, period)


def _basins(tuner: PopulationTuner) -> tuple[Basins, bool]:
    """Return the basins by falling height, and whether no limit cut the work on them short."""
    density, fitted, components = tuner.density, tuner.fitted, tuner.components()
    draws = tuner.pool[-N_DRAWS:]
    central = draws[fitted.squares(draws.x).argmin(0)]
    tops, is_whole = Tops(central.x, central.logp, fitted.roots), False
    with suppress(LimitError):
        calls_left = density.meter.max_calls - density.meter.n_calls  # Half go on the valleys.
        max_steps = calls_left / 2 / (len(fitted) * (density.dim + 3))
        tops = ascend_components(density, fitted, central, max_steps)
    landscape, top_of = landscape_of(
        density, Tops.joined([tops, tuner.lacking()]), components.weights
    )
    with suppress(LimitError):
        landscape.explore()
        is_whole = True
    basins = landscape.basins(components, top_of)
    order = np.array(ranking(modes_of(basins.tops)))
    saddles = basins.saddles[np.ix_(order, order)]
    return Basins(
        basins.tops[order], components, np.argsort(order)[basins.basin], saddles
    ), is_whole


def _relabelling(tuner: PopulationTuner, tops: Tops) -> list[SignedPermutation]:
    """Return the map that takes each top nearest to the highest, if the density bears it out."""
    density = tuner.density
    group = group_of(tuner.search.symmetries, density.dim)
    images = np.array([member(tops.x) for member in group])
    distances = np.sqrt(np.abs(wrap(images - tops.x[0], density.period) / tops.sds[0])).sum(2)
    best, holds = distances.argmin(0), np.zeros(len(tops), bool)
    with suppress(LimitError):
        heights = density.logp(images[best, np.arange(len(tops))]) if best.any() else tops.heights
        holds = np.abs(heights - tops.heights) < 0.01 + 6 * density.noise
    return [group[k] for k in best * holds]


def domains_of(tuner: PopulationTuner, max_modes: int) -> tuple[FixedDomains, bool]:
    """Return the domains of a tuned population, and whether no limit cut the work on them short."""
    basins, is_whole = _basins(tuner)
    components = basins.components
    even = replace(components, weights=components.weights / basins.masses[basins.basin])
    proposal = tuner.proposal()
    weights = (1 - EVEN_SHARE) * proposal.weights
    weights[: len(even)] += even.scaled(EVEN_SHARE).weights
    n_listed, relabelling = min(len(basins.tops), max_modes), _relabelling(tuner, basins.tops)
    return FixedDomains(basins, n_listed, replace(proposal, weights=weights), relabelling), is_whole

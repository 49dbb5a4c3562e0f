"""Where each domain is, in a few words."""

import numpy as np

from pymc_md.analysis.draws import modes_of
from pymc_md.analysis.run import Run
from pymc_md.analysis.tables import choose_variables, scalar_components
from pymc_md.plots.style import as_text

MAX_NAMED, MAX_CHOSEN = 2, 5  # Lines under a tick: by default, and of those that the user names.
MAX_SIZE = 20
LETTER_SIZE, INCHES_PER_LETTER = 10, 0.09


def whereabouts(
    run: Run, domains: list[int], var_names: str | list[str] | None = None
) -> tuple[str, list[str]]:
    """Return an axis's label, and each domain's number over the values that best tell it apart.

    Those are the variables whose modes lie furthest apart for their spread in the main domain.
    """
    listed, posterior = np.array([k for k in domains if k], int), run.groups.get("posterior")
    if run.is_network or posterior is None or not 0 < listed.size <= 12:
        return "domain", [str(k) for k in domains]
    at_modes = modes_of(run)
    if var_names is not None:
        at_modes = choose_variables(at_modes, var_names)
    else:  # An entry of a large variable, such as a fitted curve, tells a reader nothing.
        least = max(min(array[0].size for array in at_modes.values()), MAX_SIZE)
        at_modes = at_modes[[name for name in at_modes if at_modes[name][0].size <= least]]
    modes = dict(scalar_components(at_modes, ("domain",)))
    draws = dict(
        scalar_components(posterior[[k for k in at_modes if k in posterior]], ("chain", "draw"))
    )
    labels = run.renumber(run["domain"])
    main = labels == np.bincount(labels.ravel()).argmax()

    def spread(name: str) -> float:
        drawn = draws[name].astype(float)
        return np.ptp(
            np.quantile(drawn[main] if drawn.shape == main.shape else drawn, [0.25, 0.75])
        )

    def separation(name: str) -> float:
        values = np.sort(modes[name][listed - 1].astype(float))
        return np.log1p(np.diff(values) / (spread(name) + 1e-300)).sum()

    names = sorted(draws, key=separation, reverse=True)[:MAX_NAMED]
    if var_names is not None and len(draws) <= MAX_CHOSEN:
        names = list(draws)
    # A mode that is next to zero, for its spread, would print as a long run of digits.
    shown = {name: np.where(abs(modes[name]) < spread(name) / 50, 0, modes[name]) for name in names}
    ticks = [
        "\n".join([str(k), *(f"{shown[name][k - 1]:.4g}" for name in names if k)]) for k in domains
    ]
    return "domain, and at its mode " + " and ".join(map(as_text, names)), ticks


def width_for(ticks: list[str]) -> float:
    """Return the inches that a figure needs, for these labels not to overprint."""
    longest = max(len(line) for tick in ticks for line in tick.split("\n"))
    return max(INCHES_PER_LETTER * (longest + 2) * len(ticks) + 1.5, 6)

"""The choices in a model's plan, as a result stores them, and the reason for each."""

from typing import Any

import numpy as np

# A result stores each choice's place here, so new ones go at the end.
REASONS: dict[str, dict[Any, str]] = {
    "domains": {
        "modes": "domains are centred on modes, since those lie near their mass",
        "funnel": "domains are centred on draws, since the density has no useful top",
        "large": "domains are centred on draws, since there are too many parameters to climb",
        "mixed": "domains are centred on draws, since no ascent moves integers and reals together",
        "batches": "the likelihood is called in batches, by walkers that jump and step within a "
        "fitted mixture",
    },
    "labels": {
        "ascent": "a point is labelled by the mode that it climbs to",
        "centres": "a point is labelled by the likeliest Gaussian, since there is no top to reach",
        "no gradient": "a point is labelled by the likeliest Gaussian, since there is no gradient",
        "one domain": "a point is labelled by the likeliest Gaussian, since one domain holds all",
        "basins": "a point is labelled by the mode that its likeliest component climbs to",
    },
    "refits": {
        "none": "",
        "seldom": "hyperparameters sometimes move together with the variables that depend on "
        "them, as a check",
        "often": "hyperparameters or integers often move together with the variables that depend "
        "on them, since they are closely tied",
        "always work": "hyperparameters move together with the variables that depend on them, "
        "which crosses their funnel",
    },
    "unit_jumps": {
        "none": "",
        "also": "independent units jump all at once, since each may have modes of its own",
        "mainly": "independent units jump all at once and are integrated one by one, since their "
        "modes are too many to list",
    },
    "prior_tempering": {
        False: "",
        True: "it tempers from the prior, since mass may lie in modes that are not listed",
    },
    "mixture_tempering": {
        False: "",
        True: "it tempers from the fitted Gaussians, since few of their draws are accepted",
        "for the evidence": "it tempers from the fitted Gaussians, mainly for the evidence",
    },
}


def choices(codes: np.ndarray) -> dict[str, Any]:
    """Return a stored plan by name."""
    return {
        name: list(reasons)[int(k)]
        for (name, reasons), k in zip(REASONS.items(), codes, strict=False)
    }


def codes_of(**plan: Any) -> np.ndarray:
    """Return a plan as a result stores it. A choice that is not named is the first of its kind."""
    return np.array(
        [list(keys).index(plan[name]) if name in plan else 0 for name, keys in REASONS.items()]
    )


def in_words(codes: np.ndarray) -> str:
    """Return a stored plan as a sentence."""
    sentence = "; ".join(filter(None, (REASONS[name][k] for name, k in choices(codes).items())))
    return f"{sentence[0].upper()}{sentence[1:]}."

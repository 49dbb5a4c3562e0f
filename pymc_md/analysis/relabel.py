"""Undo label switching."""

import warnings

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.run import Run
from pymc_md.engine.record import (
    DRAW_PREFIX,
    MODE_PREFIX,
    RELABELLED_PREFIX,
    WEIGHTED_PREFIX,
    folded,
)


def relabel(idata: arviz.InferenceData) -> arviz.InferenceData:
    """Return the run with every draw mapped to one labelling, and one domain for each orbit.

    It undoes the permutations and sign flips that leave the likelihood unchanged, so that
    ``arviz.summary`` gives each component's own mean. Deterministics and discrete labels are
    carried along. The domains that are left are the really different explanations.

    Parameters
    ----------
    idata : InferenceData
        The result of ``pm.sample(step=MultiDomain())``, fresh or read from a file.

    Returns
    -------
    InferenceData
        ArviZ and every function of ``pymc_md`` read it. Groups other than ``posterior`` and
        ``sample_stats`` are as they were.

    Warns
    -----
    UserWarning
        If the run knows no symmetry, in which case the draws are unchanged, or if a variable
        cannot be carried along, in which case it is left out.
    """
    run = Run(idata)
    if run.is_network or "posterior" not in run.groups:
        raise ValueError("`relabel` needs the result of a PyMC model, with its `posterior` group.")
    if run.relabelled:
        return arviz.from_groups(run.groups)
    (stats, edited), posterior = run.copies_of_variables, run.groups["posterior"].copy()
    stats = stats.copy()
    stored = [str(name) for name in stats if str(name).startswith(RELABELLED_PREFIX)]
    if not stored:
        warnings.warn(
            "This run knows no symmetry between its modes, so nothing was relabelled. Results "
            "in format version 1, and those under the paper's schedule, never do.",
            stacklevel=2,
        )
        return arviz.from_groups(run.groups)
    names = [name.removeprefix(RELABELLED_PREFIX) for name in stored]
    if lost := [name for name in posterior if name not in names or name in edited]:
        warnings.warn(
            f"`relabel` cannot carry {lost} along, since the run did not store them with its "
            f"weighted draws as they now are. They are left out; "
            f"`pm.compute_deterministics` restores them.",
            stacklevel=2,
        )
    for name in names:
        cuts = [1, 1 + stats[WEIGHTED_PREFIX + name].shape[2]]
        draws, *parts = np.split(stats[RELABELLED_PREFIX + name].values, cuts, axis=2)
        for prefix, values in zip((WEIGHTED_PREFIX, MODE_PREFIX), parts, strict=True):
            stats[prefix + name] = stats[prefix + name].copy(data=values)
        if DRAW_PREFIX + name in stats:
            flat = folded(draws.reshape(*draws.shape[:2], -1))
            stats[DRAW_PREFIX + name] = stats[DRAW_PREFIX + name].copy(data=flat)
        if name in posterior and name not in lost:
            like = posterior[name].transpose("chain", "draw", ...)
            if like.shape != draws[:, :, 0].shape:
                raise ValueError(
                    f"{name!r} has changed shape in `posterior`; use the whole result."
                )
            posterior[name] = like.copy(data=draws[:, :, 0].astype(like.dtype))
    stats = stats.drop_vars(stored).assign(md_is_relabelled=xr.ones_like(stats["md_format"]))
    return arviz.from_groups(
        run.groups | {"posterior": posterior.drop_vars(lost), "sample_stats": stats}
    )

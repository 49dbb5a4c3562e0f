"""Twenty short fits of a model of two parameters, with new data each time, beside NUTS."""

import gc

import numpy as np
import psutil
import pymc as pm

import pymc_md as md
from benchmarks import common


def build(y):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, 5), pm.HalfNormal("sd", 2), observed=pm.Data("data", y))
    return model


def measure(name, anew):
    common.quiet()
    rng, make = np.random.default_rng(0), {"ours": md.MultiDomain, "NUTS": pm.NUTS}[name]
    model, seconds, megabytes = build(rng.normal(size=30)), [], []
    step = make(model=model)

    def refit(seed):
        own = build(rng.normal(size=30)) if anew else model
        pm.set_data({"data": rng.normal(size=30)}, model=own)
        chosen = make(model=own) if anew else step
        pm.sample(
            300,
            tune=300,
            step=chosen,
            model=own,
            random_seed=seed,
            **common.ONE_CORE | {"chains": 2},
        )

    for seed in range(23):
        seconds.append(common.timed(refit, seed)[1])
        gc.collect()
        megabytes.append(psutil.Process().memory_info().rss / 2**20)
    growth = (megabytes[-1] - megabytes[2]) / 20
    return {"sampler": name, "a new model": anew, "seconds": sum(seconds[3:]), "MB a fit": growth}


if __name__ == "__main__":
    runs = [(name, anew) for anew in (False, True) for name in ("ours", "NUTS")]
    common.show(
        "Twenty refits",
        common.in_processes(measure, runs, common.parser(__doc__).parse_args().jobs),
    )

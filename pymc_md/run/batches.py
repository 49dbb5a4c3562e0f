"""A plain likelihood as the driver of rounds sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pymc_md.engine.draws import N_CHECKED, check_log_density
from pymc_md.engine.meter import Meter
from pymc_md.engine.state import Found, Limits, Progress, State
from pymc_md.population.counted_likelihood import Likelihood
from pymc_md.population.fixed_domains import FixedDomains
from pymc_md.population.population import Population
from pymc_md.population.stages import population_size
from pymc_md.run.rounds import max_length

N_WALKERS = 100  # In all chains together. That is a batch, so some dozens of workers all have work.
LEAST_BLOCKS = 10  # A walker stores at least so many draws, so that its mixing can be judged.
# Under `max_calls`, the population is small enough to be moved so many times.
LEAST_SWEEPS, LEAST_SIZE = 100, 100
SETUP_CALLS = 2  # What `as_model` commonly takes.


class BatchSampler:
    """What the driver asks of a sampler. The population stays in this process."""

    prefer = "threads"

    def __init__(
        self, density: Likelihood, starts: np.ndarray, draws: int, n_chains: int, max_modes: int
    ) -> None:
        self.density, self.starts, self.n_chains, self.max_modes = (
            density,
            starts,
            n_chains,
            max_modes,
        )
        per_chain = min(-(-N_WALKERS // n_chains), draws // LEAST_BLOCKS)
        self.n_walkers, self.max_draws = per_chain * n_chains, draws // per_chain
        self.first_draws = max(self.max_draws * 2 // 5, LEAST_BLOCKS)

    def search(self, seed: Any, limits: Limits, earlier: State | None) -> tuple[Found, int, bool]:
        """Note the density's fingerprint and the starts. The search itself is part of tuning."""
        meter, starts = Meter(max_calls=limits.calls), self.starts
        meter.n_calls = (
            SETUP_CALLS + len(starts) + (earlier.n_calls + 2 * N_CHECKED if earlier else 0)
        )
        self.density.meter = meter
        if earlier and earlier.chains[0].found:
            starts = np.concatenate([starts, earlier.chains[0].found["modes"]["x"]])
        return {"fingerprint": self.density.fingerprint(), "starts": starts}, meter.n_calls, False

    def check(self, state: State) -> None:
        """Check a stored run's sizes, and its density against the function's."""
        (stored,), density = state.chains, self.density
        density.meter, noise = Meter(), stored.found.get("settings", {}).get("noise", 0.0)
        now, then = density.fingerprint(), state.found["fingerprint"]
        allowed = 1e-6 + 10 * np.nan_to_num(np.abs(now - density.fingerprint()), posinf=0).max()
        if not np.allclose(now, then, 1e-9, allowed):
            raise ValueError("is of another model: its priors, likelihood or data differ")
        if draws := stored.draws:
            n_domains = FixedDomains.read(stored.found, density.period).n_listed + 1
            sizes = {
                "row": density.dim,
                "derived": density.function.n_derived,
                "md_turns": n_domains,
            }
            if any(draws[name].shape[1:] != (self.n_walkers, size) for name, size in sizes.items()):
                raise ValueError("its draws have other sizes")
            check_log_density(draws, density.logp, 0.0, noise)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Return the context in which to run the population."""
        with np.errstate(all="ignore"):
            yield

    def start(self, state: State, index: int, rng: Any, meter: Meter) -> Population:
        """Start from the prior or, if there are draws, from the last of them."""
        (stored,), dim = state.chains, self.density.dim
        population = Population(self.density, rng, meter, self.n_walkers, self.max_modes)
        if stored.draws:
            population.resume(stored.found, stored.draws["row"][-1])
        else:
            known = [state.found["starts"], stored.found.get("modes", {}).get("x", [])]
            size = max(min(population_size(dim), meter.max_calls / LEAST_SWEEPS), LEAST_SIZE)
            population.start(np.concatenate([np.reshape(x, (-1, dim)) for x in known]), int(size))
        return population

    def given(self, name: str | None = None) -> Any:
        """Return the density, which snapshots only name."""
        return {"density": self.density} if name is None else self.density

    def advise(self, state: State, progress: Progress) -> None:
        """Give no advice."""

    def restart(self, state: State, limits: Limits) -> None:
        """Never start again."""

    def max_length(self, state: State, tol: float) -> float:
        """Return the work, in first blocks, at which a run is given up."""
        return max_length(self.max_draws, tol)

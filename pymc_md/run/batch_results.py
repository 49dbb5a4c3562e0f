"""A population's blocks in the stored format.

A chain is some walkers' draws, one walker after another. So a walker that does not mix shows as
autocorrelation, and effective sample sizes allow for it.
"""

from dataclasses import astuple
from typing import Any

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.engine import record
from pymc_md.engine.reasons import codes_of
from pymc_md.engine.state import State
from pymc_md.likelihood import LikelihoodModel
from pymc_md.population.fixed_domains import FixedDomains

_BY_WALKER = ("lp", "domain", "md_log_sums", "md_turns", "md_log_ratios")
_TOTALS = ("n_gradients", "n_failures", "n_infinite")


class BatchResults:
    """Lays a population's blocks out by chain and draw."""

    def __init__(self, model: LikelihoodModel, state: State, n_chains: int) -> None:
        (stored,), self.model, self.n_chains = state.chains, model, n_chains
        self.blocks, self.settings = stored.draws, stored.found["settings"]
        self.fingerprint = np.append(state.found["fingerprint"], np.finfo(float).eps)
        self.domains = FixedDomains.read(stored.found, model.prior.period)
        self.shape = self["lp"].shape
        n_domains = self.domains.n_listed + 1
        cycle = record.row_cycle(n_domains, record.rows_to_send(n_domains, self.shape[1]))
        self.sent = cycle[np.arange(self.shape[1]) % len(cycle)]

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a statistic of each walker by chain and draw."""
        values = self.blocks[name].swapaxes(0, 1)
        n_draws = len(values) * values.shape[1] // self.n_chains
        return values.reshape(self.n_chains, n_draws, *values.shape[2:])

    def _everywhere(self, value: Any) -> np.ndarray:
        return np.tile(value, (*self.shape, *[1] * np.ndim(value)))

    def _shared_out(self, name: str) -> np.ndarray:
        """Return a count of each block, divided among its draws."""
        n_walkers = self.blocks["lp"].shape[1]
        counts = (self.blocks[name] + np.arange(n_walkers)[:, None]) // n_walkers
        return counts.reshape(self.shape)

    def _table(self) -> dict[str, np.ndarray]:
        """Return the rows of the table of domains that go with each draw."""
        domains, n_chains, n = self.domains, self.n_chains, self.domains.n_listed
        saddles = np.pad(domains.basins.saddles[:n, :n], (1, 0), constant_values=-np.inf)
        neighbour, numbers = record.spanning_forest(saddles), np.arange(n + 1)
        log_guess, visits = np.log(np.maximum(domains.masses, 1e-300)), self["visits"].sum(1)
        columns = {
            "domain": numbers,
            "height": np.append(np.nan, domains.basins.tops.heights[:n]),
            "log_guess": np.append(-np.inf, log_guess[1:]),
            "entries": self["entries"].sum(1),
            "neighbour": neighbour,
            "pass": saddles[numbers, neighbour],
            "orbit": domains.orbits,
        }
        table = np.stack(
            [np.ones((n_chains, n + 1)) * columns.get(k, 1) for k in record.TABLE_COLUMNS], 2
        )
        shares = (visits + 0.5) / (visits + 0.5).mean(1, keepdims=True)
        cells = np.stack([log_guess - np.log(shares), shares, visits], 2)[..., None]
        size = min(self.model.prior.period.size, record.MAX_LOCATION)
        places = np.array(
            [np.zeros((2, size)), *(record.shortened(m, size) for m in domains.modes)]
        )
        return {
            "md_table": table[:, self.sent],
            "md_cells": cells[:, self.sent],
            "md_location": np.stack([places[self.sent]] * n_chains),
        }

    def _facts(self) -> np.ndarray:
        facts = record.Facts(
            registry_full=len(self.domains.basins.tops) > self.domains.n_listed,
            short_tuning=self.settings["short_tuning"],
            late_modes=self.settings["late_modes"],
            by_gaussian=1,
        )
        return np.array(astuple(facts), float)

    def stats(self, stopped: np.ndarray) -> dict[str, np.ndarray]:
        """Return the statistics that need no parameter's value."""
        period, trips = self.model.prior.period, self["md_round_trips"]
        constants = {
            **dict.fromkeys(("log_weight", "gamma"), 0.0),
            "n_divergences": 0,
            "n_modes": self.domains.n_listed,
            "jump_accept": trips.sum() / max(self["visits"].sum(), 1),
            "md_format": record.FORMAT_VERSION,
            "md_facts": self._facts(),
            "md_fingerprint": self.fingerprint,
            "md_period": period
            if period.size <= record.MAX_LOCATION
            else np.zeros(record.MAX_LOCATION),
            "md_plan": codes_of(domains="batches", labels="basins"),
            "md_noise": float(self.settings["noise"]),
            "md_stopped": stopped,
        }
        constants |= {
            record.CIRCLE_PREFIX + k: np.array(v, float) for k, v in self.model.circles.items()
        }
        # The jumps are tempering from the mixture with two temperatures. None is from the prior.
        paths = {"md_stones": self["md_stones"][:, :, None], "md_round_trips": trips}
        return {
            **{name: self._everywhere(value) for name, value in constants.items()},
            **{name: self[name] for name in _BY_WALKER},
            **{name: self._shared_out(name) for name in _TOTALS},
            **{k: np.stack([np.full_like(v, np.nan), v], 2) for k, v in paths.items()},
            "n_iterations": np.tile(
                self.blocks["n_iterations"], self.blocks["lp"].shape[1]
            ).reshape(self.shape),
            "md_kept": self["md_kept"][:, :, None],
            **self._table(),
        }

    def _relabelled(self, x: np.ndarray, domain: np.ndarray) -> np.ndarray:
        x = x.copy()
        for k, symmetry in enumerate(self.domains.relabelling[: self.domains.n_listed], 1):
            x[domain == k] = symmetry(x[domain == k])
        return x

    def _copies(self, posterior: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the variables at the weighted draws and the modes, also relabelled."""
        model, n = self.model, self.domains.n_listed
        firsts, kept_domain = np.append(0, np.arange(n)), self["md_kept"][..., 0]
        tops, at_tops = (
            self.domains.basins.tops.x[firsts],
            self.settings["derived_at_modes"][firsts],
        )
        weighted, at_modes = (
            model.values(self["kept_row"], self["kept_derived"]),
            model.values(tops, at_tops),
        )

        def sent(values: np.ndarray) -> np.ndarray:
            return np.stack([values[self.sent]] * self.n_chains)

        stats = {}
        for name in model.recorded:
            stats[record.WEIGHTED_PREFIX + name] = weighted[name][:, :, None]
            stats[record.MODE_PREFIX + name] = sent(at_modes[name])
            stats[record.DRAW_PREFIX + name] = record.folded(
                posterior[name].reshape(*self.shape, -1)
            )
        if (self.domains.orbits != np.arange(n + 1)).any():
            rows = [
                (self["row"], self["domain"]),
                (self["kept_row"], kept_domain),
                (tops, np.arange(n + 1)),
            ]
            drawn, kept, modes = (model.values(self._relabelled(*pair)) for pair in rows)
            for name in drawn:
                parts = [drawn[name][..., None], kept[name][..., None], sent(modes[name])]
                stats[record.RELABELLED_PREFIX + name] = np.concatenate(parts, 2)
        return {name: values.astype(float) for name, values in stats.items()}

    def so_far(self) -> arviz.InferenceData:
        """Return as much as it takes to judge the run, with no call of a user's function."""
        rows = self.model.prior.parameters(self["row"].reshape(-1, self.model.prior.period.size))
        posterior = arviz.dataset({"parameters": rows.reshape(*self.shape, -1)})
        return arviz.from_groups(
            {"posterior": posterior, "sample_stats": arviz.dataset(self.stats(np.zeros(4)))}
        )

    def groups(self, stopped: np.ndarray) -> dict[str, xr.Dataset]:
        """Return the whole result's groups. ``stopped`` tells how the run ended."""
        posterior = self.model.values(self["row"], self["derived"])
        stats = self.stats(stopped) | self._copies(posterior)
        return {"posterior": arviz.dataset(posterior), "sample_stats": arviz.dataset(stats)}

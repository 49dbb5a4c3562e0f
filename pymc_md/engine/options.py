"""The settings that both samplers take, and their checks."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

MAX_MODES = 5000
MAX_LEVELS = 1000


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> None:
    """Raise an error that names the option unless it is an integer in range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"`{name}` must be an integer, got {value!r}.")
    if not low <= int(value) <= high:
        bounds = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"`{name}` must be {bounds}, got {value!r}.")


def check_number(name: str, value: Any, interval: str = "(0, inf)") -> None:
    """Raise an error that names the option unless it lies in an interval such as ``[0, 1)``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"`{name}` must be a number, got {value!r}.")
    low, high = map(float, interval[1:-1].split(","))
    on_closed_end = (value, interval[0]) == (low, "[") or (value, interval[-1]) == (high, "]")
    if not (low < float(value) < high or on_closed_end):
        raise ValueError(f"`{name}` must lie in {interval}, got {value!r}.")


def check_choice(name: str, value: Any, *choices: str) -> None:
    """Raise an error that names the option unless it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{name}` must be {' or '.join(map(repr, choices))}, got {value!r}.")


def seed_sequence(name: str, seed: Any) -> np.random.SeedSequence:
    """Return the root of a run's random numbers, from an integer, a generator or None."""
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(seed.bytes(16), "little"))
    if seed is not None:
        check_integer(name, seed, 0)
    return np.random.SeedSequence(seed)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Engine settings, as ``MultiDomain`` describes them. ``None`` is left to the sampler."""

    max_modes: int = 100
    n_levels: int = 10
    level_width: float | None = None
    jump_prob: float | None = None
    steps_per_draw: int | None = None
    n_burn_in: int | None = None
    initial_gamma: float = 1.0
    output: Literal["posterior", "weighted"] = "posterior"
    partition: Literal["domains", "levels"] = "domains"
    schedule: Literal["auto", "paper"] = "auto"

    def __post_init__(self) -> None:
        check_integer("max_modes", self.max_modes, 1, MAX_MODES)
        check_integer("n_levels", self.n_levels, 1, MAX_LEVELS)
        if self.level_width is not None:
            check_number("level_width", self.level_width)
        if self.jump_prob is not None:
            check_number("jump_prob", self.jump_prob, "[0, 1)")
        if self.steps_per_draw is not None:
            check_integer("steps_per_draw", self.steps_per_draw, 1)
        if self.n_burn_in is not None:
            check_integer("n_burn_in", self.n_burn_in, 0)
        check_number("initial_gamma", self.initial_gamma, "(0, 1]")
        check_choice("output", self.output, "posterior", "weighted")
        check_choice("partition", self.partition, "domains", "levels")
        check_choice("schedule", self.schedule, "auto", "paper")

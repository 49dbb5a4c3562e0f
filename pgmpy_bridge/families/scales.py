"""The scales on which a numeric column may be Gaussian, and the terms by which a column acts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pgmpy_bridge.data.features import harmonics
from pgmpy_bridge.data.table import Table

KNOTS = np.array([-2.5, -1.75, -1.1, -0.5, 0.0, 0.5, 1.1, 1.75, 2.5])  # In normal scores.
SPLINE_KNOTS = np.array([0.0, 0.04, 0.2, 0.8, 0.96, 1.0])  # As quantiles, with the ends.
MAX_TIED = 0.1  # A value that more of the rows share than this makes a density meaningless.


def _along(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Interpolate, and go on at the mean slope beyond the ends."""
    beyond = x - np.clip(x, xs[0], xs[-1])
    return np.interp(x, xs, ys) + beyond * (ys[-1] - ys[0]) / (xs[-1] - xs[0])


@dataclass(frozen=True)
class Scale:
    """A rising map that is linear between its knots, in the values or in their logs."""

    knots: np.ndarray
    scores: np.ndarray
    logs: bool = False

    def _inner(self, values: np.ndarray) -> np.ndarray:
        if not self.logs:
            return values
        # Beyond these the log goes on as a line, so that no prediction grows exponentially.
        inside = np.clip(values, np.exp(self.knots[0]) / 10, np.exp(self.knots[-1]))
        return np.log(inside) + values / inside - 1

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the scores of some values."""
        return _along(self._inner(values), self.knots, self.scores)

    def inverse(self, scores: np.ndarray) -> np.ndarray:
        """Return the values that have some scores."""
        inner = _along(scores, self.scores, self.knots)
        if not self.logs:
            return inner
        return np.exp(np.minimum(inner, self.knots[-1])) * (
            1 + np.maximum(inner - self.knots[-1], 0)
        )

    def term(self, values: np.ndarray) -> np.ndarray:
        """Return a parent's scores. Beyond the values seen they go on at the mean slope."""
        low, high = np.exp(self.knots[[0, -1]]) if self.logs else self.knots[[0, -1]]
        if not self.logs and self.knots.size == 2:
            return self.scores[0] + (values - low) * (np.ptp(self.scores) / (high - low))
        inside = np.clip(values, low, high)
        return self(inside) + (values - inside) * (np.ptp(self.scores) / (high - low))

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        """Return the log of the map's derivative."""
        mean = (self.scores[-1] - self.scores[0]) / (self.knots[-1] - self.knots[0])
        slopes = np.array([mean, *(np.diff(self.scores) / np.diff(self.knots)), mean])
        inner = self._inner(values)
        piece = np.searchsorted(self.knots, inner) + (inner == self.knots[0])
        return np.log(slopes[piece]) - self.logs * np.clip(
            inner, self.knots[0] - np.log(10), self.knots[-1]
        )

    @property
    def n_parameters(self) -> int:
        """What it fits besides a mean and a variance."""
        return self.knots.size - 2


@dataclass(frozen=True)
class Basis:
    """How one column enters the regressions.

    Attributes
    ----------
    lines : list of Scale
        A parent enters by any one of these, or by all and some of a spline. None for a category.
    n_scales : int
        A child is regressed on any one of the first so many.
    levels, shares : ndarray or None
        The values and their shares, for a category or a column with many ties.
    knots : ndarray
        Of the quadratic spline, on the first line. Its first term is a plain square, and it goes
        on straight beyond the ends.
    is_cycle : bool
        Whether it is a share of a turn, whose terms are waves.
    """

    lines: list[Scale]
    n_scales: int = 0
    levels: np.ndarray | None = None
    shares: np.ndarray | None = None
    knots: np.ndarray | None = None
    is_cycle: bool = False

    @property
    def n_main(self) -> int:
        """How many of its first terms stand for it in a product, or in a child's spread."""
        if self.levels is None or self.lines:
            return 2 if self.is_cycle else min(len(self.lines), 1)
        return self.levels.size - 1

    def terms(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the lines and then the spline's terms, or a category's orthonormal contrasts."""
        if self.is_cycle:
            return list(harmonics(values))
        if not self.lines and self.levels is not None and self.shares is not None:
            later = self.shares[::-1].cumsum()[::-1]
            known = values <= self.levels[-1]  # A state that was never seen has no effect.
            return [
                known * ((values == k) - (values >= k) * p / rest) / np.sqrt(p * (1 - p / rest))
                for k, p, rest in zip(self.levels[:-1], self.shares, later, strict=False)
            ]
        lines = [line.term(values) for line in self.lines]
        if self.knots is None or self.knots.size < 3:
            return lines
        inside = np.clip(lines[0], self.knots[0], self.knots[-1])
        parts = [
            inside,
            *(np.maximum((inside - k) * np.sign(k), 0) * np.sign(k) for k in self.knots[1:-1]),
        ]
        return lines + [part * (part + 2 * (lines[0] - inside)) for part in parts]


def standard(inner: np.ndarray, shares: np.ndarray, logs: bool = False) -> Scale:
    """Return the scale that standardises some sorted values, or their logs."""
    mean, ends = inner[0] + shares @ (inner - inner[0]), inner[[0, -1]]
    size = np.ptp(ends)
    return Scale(ends, (ends - mean) / size / np.sqrt(shares @ ((inner - mean) / size) ** 2), logs)


def marginal_fit(scale: Scale, levels: np.ndarray, counts: np.ndarray) -> float:
    """Return the BIC of a column that is Gaussian on a scale, but for a constant."""
    scores, n = scale(levels), counts.sum()
    variance = counts @ (scores - counts @ scores / n) ** 2 / n
    return (
        counts @ scale.log_slope(levels)
        - n / 2 * np.log(variance)
        - np.log(max(n, 1)) / 2 * scale.n_parameters
    )


def _scales(levels: np.ndarray, counts: np.ndarray, scores: np.ndarray) -> list[Scale]:
    """Return the plain scale, after the log and normal scores wherever each beats the last.

    A Gaussian column so has one scale, which keeps the two directions of an edge level.
    """
    shares = counts / counts.sum()
    scales = [standard(levels, shares)]

    def offer(scale: Scale) -> None:
        if marginal_fit(scale, levels, counts) > marginal_fit(scales[0], levels, counts) + 2:
            scales.insert(0, scale)

    if levels[0] > 0 and levels[-1] > 2 * levels[0]:
        offer(standard(np.log(levels), shares, logs=True))
    inner = np.log(levels) if scales[0].logs else levels
    inside = KNOTS[(scores[0] + 0.4 < KNOTS) & (scores[-1] - 0.4 > KNOTS)]
    chosen = np.array([scores[0], *inside, scores[-1]])
    offer(Scale(np.interp(chosen, scores, inner), chosen, scales[0].logs))
    return scales


def basis_of(table: Table, column: int) -> Basis:
    """Return a column's basis, from its observed cells."""
    if column in table.absorbed or table.contexts.get(column) == "cycle":
        return Basis([], is_cycle=column not in table.absorbed)
    known = table.row_weights > 0
    if table.imputed is not None:
        known &= ~table.imputed[:, column]
    levels, which = np.unique(table.values[known, column], return_inverse=True)
    counts = np.bincount(which, table.row_weights[known])
    shares = counts / counts.sum()
    if not table.numeric[column]:  # With imputed or held-out rows, some state may be absent.
        levels = np.arange(len(table.states[column] or ()), dtype=float)
        counts = np.bincount(table.values[:, column].astype(int), table.row_weights, levels.size)
        return Basis([], 0, levels, (counts + 1e-3) / (counts + 1e-3).sum())
    if levels.size == 1:
        return Basis([], 0, levels, shares)
    scores = special.ndtri(shares.cumsum() - shares / 2)
    ties: tuple
    if table.is_ordinal[column] or (shares.max() > MAX_TIED and counts.max() > 2):
        lines, ties = [Scale(levels, scores), standard(levels, shares)], (levels, shares)
    else:
        lines, ties = _scales(levels, counts, scores), (None, None)
    knots = np.unique(lines[0](levels)[np.searchsorted(shares.cumsum()[:-1], SPLINE_KNOTS)])
    return Basis(lines, len(lines) if ties[0] is None else 1, ties[0], ties[1], knots)


def context_terms(table: Table) -> np.ndarray:
    """Return a row of ones, and the terms of every context that is not absorbed."""
    terms = (basis_of(table, node).terms(table.values[:, node]) for node in table.contexts)
    return np.vstack([np.ones(len(table.values)), *(term for block in terms for term in block)])

"""The one line that tells what a run is doing. It moves every second, however long a round is."""

import threading
import time
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from pymc_md.engine.state import Progress


def _summary(progress: Progress, is_tuning: bool, tol: float, n_calls: int) -> str:
    calls = [f"{n_calls:,} evaluations"] if n_calls else []
    if np.isnan(progress.error):
        return ": ".join(["Tuning" if is_tuning else "Sampling", *calls])
    parts = [f"{progress.n_domains} domains that matter"] if progress.n_domains > 1 else []
    if progress.error > 0:
        parts.append(f"largest error {progress.error:.2g} (aim {tol:g})")
    if np.isfinite(progress.ess):
        parts.append(f"{progress.ess:,.0f} effective draws")
    if np.isfinite(progress.log_evidence):
        parts.append(f"log evidence {progress.log_evidence:.2f}")
    return f"{'Done' if progress.shortfall <= 1 else 'Sampling'}: {', '.join(parts + calls)}"


class ProgressLine:
    """A line that is shown within a ``with`` block, unless ``is_shown`` is false."""

    def __init__(self, is_shown: bool) -> None:
        self.is_shown, self.text = is_shown, "Searching for modes"
        self._sampling_began, self._expected_end = time.time(), np.nan
        self._judged: Progress | None = None

    def __enter__(self) -> "ProgressLine":
        if self.is_shown:
            self._bar = tqdm(desc=self.text, bar_format="{desc} [{elapsed}]")
            self._closed = threading.Event()
            self._ticker = threading.Thread(target=self._tick, daemon=True)
            self._ticker.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self.is_shown:
            self._closed.set()
            self._ticker.join()
            self._bar.set_description_str(self.text, refresh=False)
            self._bar.close()

    def _tick(self) -> None:
        while not self._closed.wait(1.0):
            left = self._expected_end - time.time()
            note = f", about {tqdm.format_interval(left)} left" if 1 <= left < np.inf else ""
            self._bar.set_description_str(self.text + note)

    def report(self, progress: Progress, is_tuning: bool, tol: float, n_calls: int) -> None:
        """Show how far a run has got. The time left is judged by the sampling so far."""
        now = time.time()
        if is_tuning:
            self._sampling_began, self._expected_end = now, np.nan
        elif progress is not self._judged:
            self._expected_end = now + (now - self._sampling_began) * (progress.shortfall - 1)
        self.text, self._judged = _summary(progress, is_tuning, tol, n_calls), progress

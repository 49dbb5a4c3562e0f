"""Compiled methods: calls from Python, the disk cache, and the second process."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pymc_md.native import cache
from pymc_md.native.struct import Floats, Struct, method

pytestmark = pytest.mark.quick

SOURCE = '''
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Struct, method

FACTOR = 2.0

@compiled
def scaled(x):
    """Scale."""
    return FACTOR * x

class Gauge(Struct):
    level: float

    @method
    def read(self) -> float:
        """Read."""
        return scaled(self.level)
'''


def gauge(*edit):
    names = {"__name__": __name__}
    exec(SOURCE.replace(*edit) if edit else SOURCE, names)
    return names["Gauge"]


@pytest.mark.parametrize("edit", [("Scale.", "Scale it.\n\n    Twice."), ("Read.", "Look.")])
def test_editing_a_docstring_recompiles_nothing(edit):
    assert gauge(*edit).read.key == gauge().read.key


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("2.0", "5.0"), 15),
        (("FACTOR * x", "FACTOR + x"), 5),
        (("    level:", "    a: int\n    level:"), 6),
    ],
)
def test_an_edited_constant_helper_or_layout_is_compiled_afresh(edit, expected):
    assert gauge()(level=3.0).read() == 6
    assert gauge(*edit).read.key != gauge().read.key
    assert gauge(*edit)(level=3.0).read() == expected


def test_damaged_machine_code_is_never_run(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    gauge().read.build()
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert not gauge().read.is_built
    assert gauge()(level=1.0).read() == 2 and gauge().read.is_built


def test_with_no_folder_to_write_to_kernels_are_kept_in_memory(monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: None)
    assert gauge()(level=1.0).read() == 2


class Tank(Struct):
    level: float


class Pump(Struct):
    @method
    def pour(self, tank: Tank, out: Floats) -> None:
        if tank.level < 0:
            raise ValueError("The tank is dry.")
        for i in range(out.size):
            out[i] = tank.level


def test_calls_from_python_check_their_arguments_and_pass_exceptions_on():
    out = np.zeros((2, 3))
    Pump().pour(Tank(level=2.0), out[:, 1])
    assert out.tolist() == [[0, 2, 0]] * 2
    with pytest.raises(ValueError, match="dry"):
        Pump().pour(Tank(level=-1.0), out[0])
    for arguments in ((Pump(), out[0]), (Tank(), out), (Tank(), [0.0]), (Tank(), out[0] * 1j)):
        with pytest.raises(TypeError):
            Pump().pour(*arguments)


def test_the_second_process_builds_what_the_first_has_not_claimed(tmp_path, monkeypatch):
    from pymc_md.engine.meter import Meter
    from pymc_md.engine.move import Move

    (tmp_path / Move.apply.key).mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    names = ["pymc_md.engine.meter:Meter.spend", "pymc_md.engine.move:Move.apply"]
    command = [sys.executable, "-m", "pymc_md.native.ahead", tmp_path, *names]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    assert [path.name for path in tmp_path.glob("*kernels/*")] == [Meter.spend.key]

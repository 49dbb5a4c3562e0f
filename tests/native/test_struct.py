"""State that Python and compiled code share, and functions that are called by address."""

import pickle

import numba
import numpy as np
import pytest
from hypothesis import strategies as st

from pymc_md.native.foreign import NumbaFunction, PythonFunction
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Floats2, Struct, method

heights = st.lists(st.integers(-40, 0), min_size=1, max_size=12)

pytestmark = pytest.mark.quick


class Inner(Struct):
    table: Floats2
    seen: bool


class Outer(Struct):
    count: int
    inner: Inner
    total: float


def test_python_and_compiled_code_share_a_struct():
    @compiled
    def update(outer: Outer) -> None:
        outer.total += outer.inner.table[1, 2] * outer.inner.table.shape[1]
        outer.inner.table[0, 1], outer.inner.seen = -1.0, True
        outer.count -= 1

    outer = Outer(inner=Inner(table=np.arange(6.0).reshape(2, 3)), total=0.5)
    update(outer)
    assert (outer.count, outer.total, outer.inner.seen, outer.inner.table[0, 1]) == (
        -1,
        15.5,
        True,
        -1,
    )
    with pytest.raises(TypeError, match=r"Inner\.table"):
        outer.inner.table = np.zeros((2, 3)).T


class Doubler(Inner):
    factor: float

    @method
    def of(self, value: float) -> float:
        return self.factor * value


class Squarer(Doubler):
    @method
    def of(self, value: float) -> float:
        return value**2


class Holder(Struct):
    member: Doubler


def test_compiled_code_calls_a_subclasss_method_also_after_pickling():
    @compiled
    def call(holder: Holder) -> float:
        return holder.member.of(5.0)

    holders = [Holder(member=kind(table=np.eye(2), factor=2.0)) for kind in (Doubler, Squarer)]
    assert [call(holder) for holder in pickle.loads(pickle.dumps(holders))] == [10, 25]


def test_a_misspelt_field_is_an_error():
    with pytest.raises(AttributeError, match="Inner has no field 'sen'"):
        Inner(table=np.eye(2), sen=True)
    with pytest.raises(AttributeError, match="'tabel'"):
        Inner(table=np.eye(2)).tabel = np.eye(3)


def test_a_python_exception_passes_through_compiled_code():
    function, result = PythonFunction(lambda x: 1 // int(x[0]), 1, 1), np.zeros(1)
    assert function.call(np.ones(1), result) and result[0] == 1
    with pytest.raises(ZeroDivisionError), function.reraising():
        function.call(np.zeros(1), result)


def test_a_struct_checks_a_fields_class():
    with pytest.raises(TypeError, match=r"Holder\.member must be a .*Doubler"):
        Holder(member=Inner(table=np.eye(2)))


def test_numba_still_calls_functions_as_lowering_expects():
    """If this fails or crashes under a new Numba, `pymc_md/native/lowering.py` needs changing."""

    @numba.njit
    def graph(x, floats, integers):
        if x[0] < 0:
            raise ValueError
        return (x * floats[integers],)

    function = NumbaFunction(graph, np.array([2.0, 3.0]), np.array([1, 0]))
    values = function.on_rows(np.array([[1.0, 2.0], [-1.0, 0.0]]), 2)
    message = f"Numba {numba.__version__} has changed what native/lowering.py leans on"
    np.testing.assert_array_equal(values, [[3, 4], [np.nan, np.nan]], message)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(function)


class Dial(Struct):
    level: float = 2.5

    @method
    def double(self) -> float:
        self.level *= 2
        return self.level


class LowDial(Dial):
    level = 1.0


def test_a_default_on_a_struct_is_seen_by_python_and_by_compiled_code():
    for dial, expected in ((Dial(), 5.0), (LowDial(), 2.0), (Dial(level=3.0), 6.0)):
        assert dial.double() == dial.level == expected

"""Compile a sampler's usual kernels before they are needed, on two cores if there are two.

Numba compiles one function at a time, so the second core gets a process of its own. The two work
from opposite ends of one list, and meet through the disk cache.
"""

import gc
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from pathlib import Path

from pymc_md.native import cache
from pymc_md.native.kernel import Kernel
from pymc_md.native.struct import Struct

NOTICE = "Compiling the sampler. This takes about 15 seconds, once on a machine."
FEW = 4  # So few kernels take about as long to compile as a process takes to start.


def _build_unclaimed(kernels: Iterable[Kernel], claims: str) -> None:
    for kernel in kernels:
        with suppress(FileExistsError):
            Path(claims, kernel.key).mkdir()
            kernel.build()


@contextmanager
def _helper(kernels: Sequence[Kernel], claims: str) -> Iterator[None]:
    """Run the second process. What it fails to build is compiled later, when it is needed."""
    names = [f"{kernel.function.__module__}:{kernel.function.__qualname__}" for kernel in kernels]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__, claims, *names]
    with subprocess.Popen(
        command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet
    ) as child:
        try:
            yield
        except BaseException:
            child.kill()
            raise


def _usual_kernels(package: str, base: type[Struct] = Struct) -> Iterator[Kernel]:
    for kind in base.__subclasses__():
        if kind.__module__.startswith((package, "pymc_md.engine")) and not kind.is_rare:
            yield from kind.kernels().values()
        yield from _usual_kernels(package, kind)


@contextmanager
def compiling(package: str, say: Callable[[str], None]) -> Iterator[None]:
    """Have a package's usual kernels ready when the block ends. Work on them starts beside it."""
    from joblib import cpu_count

    kernels = list(dict.fromkeys(_usual_kernels(package)))
    missing = [kernel for kernel in kernels if not kernel.is_built]
    with ExitStack() as stack:
        if len(missing) > FEW:
            say(NOTICE)
        if len(missing) > FEW and cpu_count() > 1 and cache.folder():
            claims = stack.enter_context(tempfile.TemporaryDirectory(dir=cache.folder()))
            with suppress(OSError):
                stack.enter_context(_helper(missing[::-1], claims))
            yield
            _build_unclaimed(missing, claims)
        else:
            yield
    for kernel in kernels:  # So that forked workers inherit them.
        kernel.address  # noqa: B018


def _kernel_named(name: str) -> Kernel:
    module, _, path = name.partition(":")
    package = module.partition(".")[0]
    if package not in sys.modules and (spec := find_spec(package)):
        sys.modules[package] = module_from_spec(spec)  # Not run, since pgmpy is slow to import.
    owner, method = path.split(".")
    return getattr(getattr(import_module(module), owner), method)


if __name__ == "__main__":
    gc.disable()
    _build_unclaimed(map(_kernel_named, sys.argv[2:]), sys.argv[1])
    os._exit(0)  # Freeing Numba's objects would keep the first process waiting.

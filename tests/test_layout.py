"""Imports run one way, and what is saved names no private class."""

import ast
import pickle
import pickletools
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.bridge.common import quick_fit, small

ROOT = Path(__file__).parents[1]
BASE = "_arviz_compat _pymc_compat _pgmpy_compat native engine"
# Each part may import those before it in its line.
LINES = [
    f"{BASE} population continuous model likelihood run arguments step running sampling",
    f"{BASE} analysis arguments step running sampling",
    f"{BASE} analysis plots",
    f"{BASE} data families scores dag fit answers estimator search",
    f"{BASE} analysis estimator search",
    "fit answers plots",
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.quick
def test_imports_run_one_way():
    lines, wrong = [line.split() for line in LINES], []
    for package in ("pymc_md", "pgmpy_bridge"):
        for path in set((ROOT / package).rglob("*.py")) - {ROOT / package / "__init__.py"}:
            own = path.relative_to(ROOT / package).parts[0].removesuffix(".py")
            allowed = {part for line in lines if own in line for part in line[: line.index(own)]}
            for name in imports_of(path):
                source, part = [*name.split("."), ""][:2]
                ours = source in ("pymc_md", "pgmpy_bridge") and part != "__version__"
                backwards = package == "pymc_md" and source == "pgmpy_bridge"
                if backwards or (ours and part not in {own, *allowed}):
                    wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert wrong == []


@pytest.mark.quick
def test_a_pickled_fit_names_only_the_estimator():
    pickled = pickle.dumps(quick_fit(*small()))
    texts = [text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)]
    assert [text for text in texts if text.startswith(("pymc_md", "pgmpy_b"))] == [
        "pgmpy_bridge.search"
    ]


@pytest.mark.parametrize(
    ("statement", "absent"),
    [("import pgmpy_bridge", "pymc"), ("from pymc_md import MultiDomain, summary", "pgmpy")],
)
def test_neither_package_imports_the_others_library(statement, absent):
    check = f"import sys; {statement}; sys.exit({absent!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.quick
def test_only_native_knows_numba():
    files = [path for name in ("pymc_md", "pgmpy_bridge") for path in (ROOT / name).rglob("*.py")]
    users = [
        p
        for p in files
        if re.search(r"^(from|import) (numba|llvmlite)", p.read_text("utf-8"), re.M)
    ]
    assert {path.parent.name for path in users} == {"native"}

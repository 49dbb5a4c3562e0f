"""Copies of the two packages as they stand at a commit, so that a run is not disturbed by edits."""

import hashlib
import io
import shutil
import subprocess
import tarfile

from benchmarks.measuring import ROOT

PACKAGES = ("pymc_md", "pgmpy_bridge")
COPIES = ROOT / "build" / "versions"


def _git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout


def name_of(commit=None):
    """Name the last commit that changed the packages. Uncommitted edits add "+" and a digest."""
    name = _git("log", "-1", "--format=%H", commit or "HEAD", "--", *PACKAGES).decode()[:7]
    if commit or not _git("status", "--porcelain", *PACKAGES):
        return name
    files = sorted(path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    content = b"".join(path.read_bytes() for path in files)
    return f"{name}+{hashlib.sha256(content).hexdigest()[:4]}"


def copy_of(name):
    """Return a folder from which to import that version."""
    folder = COPIES / name
    if folder.exists():
        return folder
    if "+" in name:
        for package in PACKAGES:
            shutil.copytree(ROOT / package, folder / package)
    else:
        with tarfile.open(fileobj=io.BytesIO(_git("archive", name, *PACKAGES))) as archive:
            archive.extractall(folder, filter="data")
    return folder

from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

from benchmarks import ablations

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

SACHS = Path(__file__).parents[2] / "shared" / "data" / "sachs.csv"


def pytest_addoption(parser):
    parser.addoption(
        "--without",
        action="append",
        default=[],
        choices=ablations.MECHANISMS,
        help="switch off a mechanism of the step, to see which tests then fail",
    )


@pytest.fixture(scope="session", autouse=True)
def mechanisms(request):
    with ablations.without(*request.config.getoption("without")):
        yield


@pytest.fixture(scope="session")
def sachs_path():
    if not SACHS.exists():
        pytest.skip("the Sachs data are not at ../shared/data/sachs.csv")
    return SACHS


@pytest.fixture(scope="session")
def sachs(sachs_path):
    return pd.read_csv(sachs_path)

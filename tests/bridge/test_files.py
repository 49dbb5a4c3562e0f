"""Tables as people save them, and as ``pd.read_csv`` then reads them with no options."""

import io

import numpy as np
import pandas as pd
import pytest

from pgmpy_bridge.data.reading import check_table

pytestmark = pytest.mark.quick
DAYS = pd.date_range("2023-02-01", periods=100)
TABLE = pd.DataFrame(np.random.default_rng(0).integers(1, 99, (100, 2)), columns=["rain", "flow"])
TEXT = TABLE.assign(site=["north", "south"] * 50).to_csv(index=False)
HEADER, ROWS = TEXT.split("\n", 1)


def read(text, **options):
    return check_table(pd.read_csv(io.StringIO(text), **options), None).frame


@pytest.mark.parametrize(
    "style",
    ["%d %b %Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%m/%d/%Y %H:%M"],
)
def test_dates_are_read_where_the_column_settles_their_format(style):
    assert read(TABLE.assign(day=DAYS.strftime(style)).to_csv())["day"].tolist() == DAYS.tolist()


@pytest.mark.parametrize(
    ("days", "cause"),
    [
        (DAYS[DAYS.day <= 12].strftime("%d/%m/%Y"), "first or second"),
        ([*DAYS[:50].strftime("%d/%m/%Y"), *DAYS[50:].strftime("%m/%d/%Y")], "not certain"),
        (DAYS.strftime("%d/%m/%y"), "not certain"),
    ],
)
def test_dates_that_could_be_read_in_two_ways_are_refused(days, cause):
    with pytest.raises(ValueError, match=cause):
        read(TABLE.head(len(days)).assign(day=days).to_csv())


def test_a_comma_at_the_end_of_every_line_changes_nothing():
    pd.testing.assert_frame_equal(read(TEXT.replace("\n", ",\n")), read(TEXT))


@pytest.mark.parametrize(
    ("text", "cause", "cure"),
    [
        ("River survey,,\n" + TEXT, "skiprows=", {"skiprows": 1}),
        ("River survey\n" + TEXT, "skiprows=", {"skiprows": 1}),
        ("River survey,,\nMay 2023,,\n,,\n" + TEXT, "skiprows=", {"skiprows": 3}),
        ("sep=,\n" + TEXT, "skiprows=1, sep=','", {"skiprows": 1}),
        ("sep=;\n" + TEXT.replace(",", ";"), "skiprows=1, sep=';'", {"skiprows": 1, "sep": ";"}),
        (HEADER + "\n" + ROWS.replace("\n", ",\n"), "index_col=False", {"index_col": False}),
        (TEXT + "{},{},Total\n".format(*TABLE.sum()), "totals of", {"nrows": 100}),
        (TEXT + "{},{},\n".format(*TABLE.sum()), "totals of", {"nrows": 100}),
    ],
    ids=range(8),
)
def test_a_misread_file_gets_a_message_whose_advice_works(text, cause, cure):
    with pytest.raises(ValueError, match=cause):
        read(text)
    pd.testing.assert_frame_equal(read(text, **cure), read(TEXT))

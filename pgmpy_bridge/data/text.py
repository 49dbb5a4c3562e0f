"""Read numbers and dates that arrived as text, or say why that cannot be done."""

import re
import unicodedata
import warnings
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

N_GUESSES = 50  # The dates from which formats are guessed. Each format is then tried on all.
MIN_DISTINCT = 11  # Fewer distinct numbers in text are taken as states.
PLACEHOLDERS = {
    "?",
    "??",
    "-",
    "--",
    "\N{EN DASH}",
    "\N{EM DASH}",
    ".",
    "..",
    "...",
    "*",
    "na",
    "n/a",
    "n.a.",
}
PLACEHOLDERS |= {
    "nan",
    "null",
    "none",
    "nil",
    "missing",
    "unknown",
    "#n/a",
    "#div/0!",
    "#value!",
    "#num!",
}

_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<before>[$€£¥]?) ?(?P<digits>[+-]?[\d.,' ]*\d\.?(?:e[+-]?\d+)?)"
    r" ?(?P<after>[%$€£¥]?)"
)
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?(?:[t ]\d\d?:\d\d.*)?")
_DATE = re.compile(
    r"\d\d?[-/. ](?:\d\d?|[a-z]{3,9})[-/. ,]+\d{2,4}(?: .*)?|[a-z]{3,9} \d\d?,? \d{4}"
)


def _style(point: str, thousands: str) -> re.Pattern:
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+)"
    return re.compile(rf"[+-]?{whole}(?:[{point}]\d*)?(?:e[+-]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}


def _plain(value: object) -> str:
    return (
        unicodedata.normalize("NFKC", str(value)).strip().casefold().replace("\N{MINUS SIGN}", "-")
    )


def _decimal_point(name: Hashable, digits: list[str]) -> str:
    """Return the one character that can be the decimal point in all of some numbers."""
    fits = [point for point, style in _STYLES.items() if all(map(style.fullmatch, digits))]
    commas = [text for text in digits if "," in text]
    if len(fits) == 1 or (fits and not commas):
        return fits[0]
    cause = (
        "could be a decimal comma or part the thousands"
        if fits
        else "and the other numbers are in different styles"
    )
    raise ValueError(
        f"Column {name!r} holds numbers as text, but {(commas or digits)[0]!r} {cause}. Read the "
        f"file again with `decimal=` or `thousands=`."
    )


def _as_numbers(name: Hashable, matches: dict[str, re.Match]) -> dict[str, float]:
    units = {match["before"] + match["after"] for match in matches.values()} - {""}
    if len(units) > 1:
        raise ValueError(f"Column {name!r} holds numbers in different units: {sorted(units)}.")
    digits = {text: match["sign"] + match["digits"] for text, match in matches.items()}
    point = _decimal_point(name, list(digits.values()))
    return {
        text: float(re.sub(rf"[^\de+{point}-]", "", number).replace(point, "."))
        for text, number in digits.items()
    }


def _date_formats(texts: list[str]) -> set[str]:
    """Return the formats that some dates may have, with the day first and with the month."""
    if all(_ISO_DATE.fullmatch(text.casefold()) for text in texts):
        return {"ISO8601"}
    with warnings.catch_warnings(action="ignore"):  # That a date cannot have its day first.
        guesses = {
            guess_datetime_format(text, dayfirst=dayfirst)
            for text in texts[:: 1 + len(texts) // N_GUESSES]
            for dayfirst in (True, False)
        }
    return {guess for guess in guesses if guess and "%Y" in guess}


def _as_dates(name: Hashable, column: pd.Series, texts: pd.Series) -> pd.Series:
    """Read dates, if all the formats that fit the whole column agree on them."""
    texts = texts.str.title().str.replace("/", "-")
    readings = [
        pd.to_datetime(texts, format=style, errors="coerce", utc=True)
        for style in sorted(_date_formats(texts.dropna().unique().tolist()))
    ]
    whole = [dates for dates in readings if dates.isna().sum() == texts.isna().sum()]
    if whole and all(dates.equals(whole[0]) for dates in whole):
        return whole[0].dt.tz_localize(None)
    doubt = "in which the day may come first or second" if whole else "whose format is not certain"
    raise ValueError(
        f"Column {name!r} holds dates as text, such as {column.dropna().iloc[0]!r}, {doubt}. "
        f"Convert it with `pd.to_datetime(..., format=...)`, or drop it."
    )


def parsed(name: Hashable, column: pd.Series, numeric: bool = False) -> tuple[pd.Series, list]:
    """Return a column with its numbers or dates read, and the text that was taken for missing.

    Text is read only if most of it is such, in many distinct values, or if it must be ``numeric``.
    """
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return column, []
    cells = column.dropna()
    if len(cells) and all(
        isinstance(cell, Decimal) or (isinstance(cell, Real) and not isinstance(cell, bool))
        for cell in cells
    ):
        return (
            column.astype(float) if any(isinstance(cell, Decimal) for cell in cells) else column
        ), []
    plain = {cell: _plain(cell) for cell in cells.unique()}
    blank = [cell for cell, text in plain.items() if text in PLACEHOLDERS]
    texts = column.astype(object).map(
        {cell: text for cell, text in plain.items() if cell not in blank}
    )
    distinct, least = texts.dropna().unique().tolist(), 1 if numeric else MIN_DISTINCT
    dates = [text for text in distinct if _ISO_DATE.fullmatch(text) or _DATE.fullmatch(text)]
    if len(dates) >= max(least, len(distinct) / 2):
        return _as_dates(name, column, texts), blank
    matches = {text: match for text in distinct if (match := _NUMBER.fullmatch(text))}
    codes = not numeric and any(
        re.fullmatch(r"0\d+", text) for text in matches
    )  # As postcodes are.
    if codes or len(matches) < max(least, len(distinct) / 2):
        return column, []
    if stray := [cell for cell, text in plain.items() if text not in matches and cell not in blank]:
        if (
            not numeric
            and len(distinct) <= len(cells) / 10
            and not any("." in text or "," in text for text in matches)
        ):
            return column, []  # Such as counts up to "20+".
        raise ValueError(
            f"Column {name!r} holds numbers, but for {stray[:5]} in {column.isin(stray).sum()} of "
            f"its rows. Replace those by numbers or NaN, or if its values are states, use "
            f'`.astype("category")`.'
        )
    return texts.map(_as_numbers(name, matches)).astype(np.float64), blank

"""Signs that a file was read into a table wrongly, each with the way to read it rightly."""

import re

import numpy as np
import pandas as pd

MIN_SUMMED = 5  # With fewer rows above it, a row may equal their sum by chance.


def _is_unnamed(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r"Unnamed: \d+", name))


def without_padding(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame without the columns that have neither a name nor a value."""
    padding = [name for name in frame.columns if _is_unnamed(name) and frame[name].isna().all()]
    return frame.drop(columns=padding) if padding else frame


def _refuse_lines_above_header(frame: pd.DataFrame) -> None:
    first = frame.columns[0]
    if isinstance(first, str) and (line := re.fullmatch(r"sep=(.?)", first)):
        raise ValueError(
            f"The file begins with a `sep=` line, which was taken for the header. Read it again "
            f"with `skiprows=1, sep={line[1] or ','!r}`."
        )
    # pandas makes an index of the cells that a short header leaves over.
    is_alone = frame.shape[1] == 1 and frame.index.names == [None] * frame.index.nlevels
    if is_alone and frame.index.nlevels == 1 and pd.api.types.is_numeric_dtype(frame.index):
        return
    if is_alone or (frame.shape[1] > 1 and all(map(_is_unnamed, frame.columns[1:]))):
        rows = frame.reset_index(allow_duplicates=True) if is_alone else frame
        for header in rows.head(20).dropna().head(1).to_numpy().tolist():
            are_words = all(isinstance(c, str) and re.search(r"[^\W\d]", c) for c in header)
            if are_words and not rows.eq(header).sum().gt(1).any():  # States would come again.
                raise ValueError(
                    f"The header seems to be {header[:5]}, but the line {first!r} above it was "
                    f"taken for that. Read the file again with `skiprows=` set to the number of "
                    f"lines above the header."
                )


def _refuse_unsplit(frame: pd.DataFrame) -> None:
    """Raise if a column is several, because its file was read with the wrong separator."""
    for name, column in frame.items():
        cells, alone = column.dropna().head(200).astype(str), frame.shape[1] == 1
        for mark in ";\t|, " if isinstance(name, str) and len(cells) else ():
            n, counts = str(name).count(mark), cells.str.count(re.escape(mark))
            alike = n > 0 and (counts == n).mean() > 0.9 and (alone or mark in ";\t|")
            if mark == " ":
                alike = alike and cells.str.contains(r"\d [-\d]").mean() > 0.9
            if alike or (alone and n > 1 and mark in ";\t|"):
                raise ValueError(
                    f"Column {name!r} looks like {n + 1} columns in one: the file was read with "
                    f"the wrong separator. Read it again with `sep={mark!r}`."
                )


def _refuse_shifted(frame: pd.DataFrame) -> None:
    is_numbered = isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    if not is_numbered and frame.iloc[:, -1].isna().all():
        raise ValueError(
            f"The last column, {frame.columns[-1]!r}, is empty. If the file's rows end in a comma "
            f"and its header does not, every value is under the wrong name: read it again with "
            f"`index_col=False`. Otherwise drop the column."
        )


def _refuse_totals(frame: pd.DataFrame) -> None:
    rows = frame.dropna(how="all")
    if len(rows) <= MIN_SUMMED:
        return
    last, summed = rows.iloc[-1], []
    for name, column in rows.select_dtypes(["integer", "floating"]).items():
        values = column.to_numpy(float, na_value=np.nan)
        above, total = values[:-1], values[-1]
        is_sum = np.isclose(np.nansum(above), total, rtol=1e-4, atol=0)
        if is_sum and np.count_nonzero(np.nan_to_num(above)) >= MIN_SUMMED:
            summed.append(name)
    labels = [cell for cell in (last.name, *last) if isinstance(cell, str)]
    if summed and (len(summed) > 1 or any(re.search("(?i)total|sum", cell) for cell in labels)):
        raise ValueError(
            f"The last row holds the totals of {summed[:5]}, and is no observation. Drop it, as "
            f'with `X.dropna(how="all").iloc[:-1]`, or read the file with `skipfooter=1`.'
        )


def check_layout(frame: pd.DataFrame) -> None:
    """Raise ``ValueError`` if a frame is not the table that its file was meant to hold."""
    if frame.size:
        for check in (_refuse_lines_above_header, _refuse_unsplit, _refuse_shifted, _refuse_totals):
            check(frame)

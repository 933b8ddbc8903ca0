"""Finding a table of numbers in a text file, as spreadsheets and other programs save it.

pandas splits the cells. It is told the separator, since its own guess looks only at the first line,
which may be a title, and takes a decimal comma for a separator.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from .text import read_lines, split_cells

#: How programs write a missing value, in lower case.
MISSING = ("", "n/a", "na", "nan")
#: The size of the largest file that is read, 128 MB.
_MAX_BYTES = 2**27
#: Above a single column, a line of more words than this is a title. Chosen by judgement.
_MAX_HEADING_WORDS = 4
#: A number with a decimal point or a decimal comma.
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
#: What stands in the place of a number that went wrong: a spreadsheet's error in any language,
#: digits that it has grouped in thousands, or a program's word for no number. It is never a heading
#: or a comment.
FAILED_NUMBER = (
    r"(?i:#[^\s,;]*[!?]|#\w/\w|#NV|##+|(?:err\w*|fehler) ?: ?\d+|\?+|"
    r"-?\d{1,3}(?:[.,]\d{3})+[.,]\d+|[-+]?(?:inf|infinity|nan)|n/?a)"
)
_VALUE = re.compile(f"{_NUMBER}|{FAILED_NUMBER}")
_COMMENT = re.compile(rf"(?!{FAILED_NUMBER} *(?:[\t,;]|$| [-+.\d]))[#%]")
_UNIT = r"[(\[]?(?:|-|%|m?s|sec|seconds|samples|bpm|Hz)[)\]]?"


def read_text_table(path: Path) -> tuple[list[str], pd.DataFrame]:
    """Return the heading of each column, or "" for none, and the cells below them as text."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is over {_MAX_BYTES // 2**20} MB, too large for beat times.")
    lines = {number: line for number, line in read_lines(path).items() if not _COMMENT.match(line)}
    if not lines:
        return [], pd.DataFrame()
    separator = _separator(list(lines.values()), path)
    split = split_cells(lines, separator, path)
    widths = split.notna().sum(axis=1).to_numpy()
    width = widths[len(widths) // 2 :].max()
    cells = split.iloc[:, :width].fillna("").map(lambda cell: cell.strip("\"'"))

    # The data begin where the columns of numbers hold no words. "Subject 7" may be a title.
    is_number = as_numbers(cells).notna().to_numpy()
    is_value = cells.apply(lambda text: text.str.fullmatch(_VALUE)).to_numpy(bool)
    is_word = ~is_value & (cells != "").to_numpy()
    is_numeric = is_value[len(cells) // 2 :].mean(axis=0) >= 0.5
    is_wordless = ~is_word[:, is_numeric].any(axis=1) & (widths <= width)
    is_data = (is_number.any(axis=1) & is_wordless) | (is_number[:, 0] & (widths == width))
    first = int(is_data.argmax()) if is_data.any() else len(cells)
    while first and is_wordless[first - 1] and is_value[first - 1, is_numeric].any():
        first -= 1

    # Below a full header, a row with numbers is damaged data, and one of units is passed over.
    header = first - 1
    if first > 1 and width > 1 and is_word[first - 2].all() and widths[first - 2] == width:
        if is_number[header].any() and widths[header] == width:
            first, header = first - 1, header - 1
        elif cells.iloc[header].str.fullmatch(_UNIT).all():
            header -= 1
    headings = list(split.iloc[header].dropna().str.strip("\"'")) if first else []
    is_quoted = first > 0 and lines[cells.index[header]].startswith('"')
    if is_quoted and len(headings) == width - 1 and cells[0].iloc[first:].str.isdigit().all():
        headings.insert(0, "")  # R numbers the rows, and gives that column no heading.
    if separator == " " and len(headings) > width:
        headings = re.findall(r"\S+(?: [(\[]\S+)?", " ".join(headings))  # "Time (s)" is one.
        if len(headings) > width:
            is_heading = width == 1 and len(headings) <= _MAX_HEADING_WORDS
            headings = [" ".join(headings)] if is_heading else []
    return (headings + [""] * width)[:width], cells.iloc[first:]


def as_numbers(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the cells as numbers, with NaN for each that is missing or no finite number."""
    numbers = cells.apply(
        lambda text: text.str.replace(",", ".").where(text.str.fullmatch(_NUMBER)).astype(float)
    )
    return numbers.where(np.isfinite(numbers))


def _separator(lines: list[str], path: Path) -> str:
    """Return the separator of the lines with a digit. It is a space if there is none."""
    rows = [line for line in lines if re.search(r"\d", line)]
    last = rows[-1] if rows else ""
    # The first lines may be titles, and the last may have been added with a single cell.
    used = [sign for sign in "\t;," if sign in last or 2 * sum(sign in r for r in rows) > len(rows)]
    if used and used[0] != ",":
        return used[0]
    body = [line.strip() for line in lines if re.match(r'\s*"?[-+.\d]', line)]
    words = " ".join([*body, last]).split()
    if not all(re.fullmatch(r'"?-?\d+,\d+"?|[^,]+', word) for word in words):
        return "," if used else " "
    if body and all(re.fullmatch(r"\d+,\d+", line) for line in body):
        # "2,500" may also be a beat's number and its sample, which both go up in every line.
        pairs = np.array([line.split(",") for line in body], float)
        has_two_headings = re.fullmatch(r"[^,\d][^,]*,[^ ,][^,]*", lines[-len(body) - 1 :][0])
        if has_two_headings:
            return ","
        if len(pairs) > 2 and (np.diff(pairs, axis=0) > 0).all():
            raise ValueError(
                f"In {path}, {body[-1]!r} may be one number or two. Write times in seconds with a "
                "decimal point."
            )
    return " "

"""Reading and writing the tab-separated tables of BIDS. Every cell stays the text that it was."""

import re
from pathlib import Path

import pandas as pd

from ..io.text import read_lines

#: How BIDS writes a missing value.
MISSING = "n/a"
#: The patterns of separators, and the quotes, in the order in which they are tried. Quotes that
#: would join cells, as two marks for inches do, are text.
_TABBED = (("\t", '"'), ("\t", "'"), ("\t", ""))
#: BIDS asks for tabs, but public data sets have tables that were aligned with spaces.
_SPACED = ((r"\s{2,}|\t", "\"'"), (r"\s+", "\"'"))
#: A cell such as ``"Go" cue`` needs no quotes. Any other that begins with one may seem quoted.
_TEXT_AFTER_QUOTES = re.compile(r'"[^"\\]*" *[^" ]')


def read_table(path: Path, required: tuple[str, ...]) -> pd.DataFrame:
    """Read a table as text, indexed by the numbers of its lines.

    Raise an error that names the file unless it has the required columns.
    """
    lines = read_lines(path)
    if not lines:
        return pd.DataFrame(columns=list(required), dtype=object)
    first = lines.pop(min(lines))
    # R quotes the header, writes NA for a missing value, and by default numbers the rows.
    is_from_r = first.startswith('"')
    has_tabs = all("\t" in line for line in (first, *lines.values()))
    faults = {}
    for separator, quotes in _TABBED if has_tabs else _SPACED:
        header = _split(first, separator, quotes)
        while header and not header[-1]:
            header.pop()
        rows = [_split(line, separator, quotes, is_from_r) for line in lines.values()]
        if is_from_r and all(len(row) == len(header) + 1 and row[0].isdigit() for row in rows):
            rows = [row[1:] if row[-1] else row for row in rows]
        width = len(header)
        ragged = [
            number
            for number, row in zip(lines, rows, strict=True)
            if len(row) < width or any(row[width:])
        ]
        if absent := [name for name in required if name not in header]:
            faults["header"] = (
                f"{path.name} has no column {absent[0]!r}. Its first line must name the columns, "
                "separated by tabs."
            )
        elif len(set(header)) < width:
            raise ValueError(f"{path.name} has two columns of the same name. Rename one.")
        elif ragged:
            faults.setdefault(
                "row",
                f"Line {ragged[0]} of {path.name} does not have the {width} cells that its header "
                f"names. Separate the cells by tabs, and write {MISSING} for an empty one.",
            )
        else:
            cells = [[cell or MISSING for cell in row[:width]] for row in rows]
            table = pd.DataFrame(cells, list(lines), header, dtype=object)
            return table.drop(columns=[""]) if is_from_r and not header[0] else table
    raise ValueError(faults.get("row") or faults["header"])


def _split(line: str, separator: str, quotes: str, has_na: bool = False) -> list[str]:
    """Return the cells of a line. ``has_na`` makes NA without quotes a missing value.

    Only quotes that enclose a whole cell are taken off. pandas cannot be used, since it also takes
    them off a cell such as ``"Go" cue``. Within them a quote is doubled, or escaped as by R.
    """
    quoted = "".join(rf"{q}(?:[^{q}]|{q}{q}|\\{q})*{q}|" for q in quotes)
    pattern = rf"(?:{separator}) *(?:({quoted}(?!)) *?|(.*?))(?={separator}|$)"
    cells = []
    for enclosed, plain in re.findall(
        pattern, "\t" + (line if separator == "\t" else line.strip())
    ):
        if enclosed:
            quote = enclosed[0]
            cells.append(re.sub(rf"[\\{quote}]{quote}", quote, enclosed[1:-1]).strip())
        else:
            cells.append(MISSING if has_na and plain == "NA" else plain.strip())
    return cells


def unquoted(cell: str) -> str:
    """Return a cell without the quotes that enclose it, if any do."""
    is_quoted = len(cell) > 2 and cell[0] == cell[-1] and cell[0] in "'\""
    return cell[1:-1] if is_quoted else cell


def write_table(path: Path, table: pd.DataFrame, *, quote: bool = True) -> None:
    """Write a table. Only a cell that would be read back as another is put in quotes."""
    rows = [table.columns, *table.astype(object).where(table.notna(), MISSING).to_numpy()]
    spell = _quoted_if_needed if quote else str
    text = "".join("\t".join(map(spell, row)) + "\n" for row in rows)
    path.write_text(text, "utf-8", newline="\n")


def _quoted_if_needed(cell: object) -> str:
    text = str(cell)
    if "\t" in text or (text.startswith('"') and not _TEXT_AFTER_QUOTES.match(text)):
        return '"' + text.replace('"', '""') + '"'
    return text


def with_first_columns(table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Return the table with the columns that BIDS requires in front, in this order."""
    return table.reindex(columns=[*names, *(name for name in table if name not in names)])

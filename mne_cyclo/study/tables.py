"""Reading and writing the tab-separated tables of BIDS. Every cell stays the text that it was."""

from pathlib import Path

import pandas as pd

from ..io.text import read_lines, split_cells

#: How BIDS writes a missing value.
MISSING = "n/a"
#: BIDS asks for tabs, but public data sets have tables that were aligned with spaces, and whose
#: text may stand in quotes. These are the separators and quotes that are tried for those.
_SPACED = ((r"\s{2,}|\t", None), (" ", '"'), (" ", "'"))


def read_table(path: Path, required: tuple[str, ...]) -> pd.DataFrame:
    """Read a table as text. Raise an error that names the file unless it has these columns."""
    lines = read_lines(path)
    if not lines:
        return pd.DataFrame(columns=list(required), dtype=object)
    has_tabs = all("\t" in line for line in lines.values())
    for separator, quote in [("\t", None)] if has_tabs else _SPACED:
        cells = split_cells(lines, separator, quote, path)
        names = cells.iloc[0].fillna("")
        width = max(names.index[names != ""], default=0) + 1
        is_ragged = cells[width - 1].isna() | cells.iloc[:, width:].fillna("").ne("").any(axis=1)
        header = [unquoted(name) for name in names[:width]]
        absent = [name for name in required if name not in header]
        if not absent and not is_ragged.any():
            break
    if absent:
        raise ValueError(
            f"{path.name} has no column {absent[0]!r}. Its first line must name the columns, "
            "separated by tabs."
        )
    if len(set(header)) < len(header):
        raise ValueError(f"{path.name} has two columns of the same name. Rename one.")
    if is_ragged.any():
        raise ValueError(
            f"Line {is_ragged.idxmax()} of {path.name} does not have the {width} cells that its "
            f"header names. Separate the cells by tabs, and write {MISSING} for an empty one."
        )
    rows = cells.iloc[1:, :width]
    if not has_tabs or header[0] != names[0]:  # Otherwise quotes are text, as they are to MNE-BIDS.
        rows = rows.map(unquoted)
    return pd.DataFrame(rows.where(rows != "", MISSING).to_numpy(), columns=header, dtype=object)


def unquoted(cell: str) -> str:
    """Return a cell without the quotes that enclose it, if any do."""
    is_quoted = len(cell) > 2 and cell[0] == cell[-1] and cell[0] in "'\""
    return cell[1:-1] if is_quoted else cell


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table without quoting or escaping, so that readers of BIDS get the cells back."""
    rows = [table.columns, *table.astype(object).where(table.notna(), MISSING).to_numpy()]
    text = "".join("\t".join(map(str, row)) + "\n" for row in rows)
    path.write_text(text, "utf-8", newline="\n")


def with_first_columns(table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Return the table with the columns that BIDS requires in front, in this order."""
    return table.reindex(columns=[*names, *(name for name in table if name not in names)])

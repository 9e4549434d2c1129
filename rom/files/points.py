"""Tables of parameter points as people save them, and CSV that is safe in a spreadsheet."""

import codecs
import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from rom.errors import InputError

# The comma comes late, so that a table of one column may have decimal commas.
_DELIMITERS = ";\t,| "
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median)\s*:?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII)
_SPELLING = str.maketrans({"−": "-", "–": "-", "’": "'", "E": "e", "D": "e", "d": "e"})
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*([=+\-@＝＋－＠]|[(.$]?\d[\d\s.,:/%e+)-]*$|(true|false)\s*$)|[\t\r]", re.I
)


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    cells: list[str]
    columns: list[int]


def read_points(path: str | os.PathLike[str], names: Sequence[str]) -> np.ndarray:
    """Read a text table with one point in each row, under a header that names the parameters.

    Columns may come in any order and case, and other columns are ignored. The encoding, the
    delimiter and the decimal mark are detected. Lines above the header, blank rows and comments
    ("# ...") are skipped.

    Returns:
        The points, shape (m, d), with columns in the order of `names`.

    Raises:
        InputError: The table is incomplete or ambiguous. The message gives the row and column.
    """
    try:
        lines = io.StringIO(
            _decoded(Path(path).expanduser().read_bytes()), newline=None
        ).readlines()
        header = _header(lines, names)
        return _numbers(dict(_rows(lines, header)), header)
    except OSError as error:
        raise InputError(f"Cannot read the points in {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"Cannot read the points in {path}: {error}") from None


def _decoded(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive. Save the sheet as CSV.")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif data.count(0) > len(data) / 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:  # digits are the same in every code page, and a garbled name is reported as missing
        encodings = ["utf-8", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = data.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if not text.strip():
            raise InputError("it is empty.")
        if "\0" not in text and not data.startswith(b"\x93NUMPY"):
            return text
    raise InputError("it is not a text table. Save it as CSV in UTF-8.")


def _records(lines: Iterable[str], delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [_tidy(cell) for cell in next(_records([line], delimiter, strict=False), [])]
    except csv.Error:
        return []


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.replace("\u200b", "").strip()


def _key(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_]+", "_", name.strip("'“”‘’ "))


def _matches(cells: list[str], names: Sequence[str]) -> list[list[int]]:
    """The columns that could be each parameter's. Case counts only where it tells names apart."""
    keys, wanted = [_key(cell) for cell in cells], [_key(name) for name in names]
    return [
        [
            k
            for k, cell in enumerate(cells)
            if keys[k] == key and (wanted.count(key) == 1 or cell.strip("'") == name)
        ]
        for name, key in zip(names, wanted, strict=True)
    ]


def _header(lines: list[str], names: Sequence[str]) -> _Header:
    """The last line that names every parameter before the numbers start, since a title may too."""
    header, repeated = None, None
    closest: tuple[int, int, list[str]] = (0, 0, [])
    for number, line in enumerate(lines, 1):
        if header is not None and _has_numbers(_split(line, header.delimiter), header):
            break
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("#%"), delimiter)
            matches = _matches(cells, names)
            if all(matches):
                header = _Header(number, delimiter, cells, [columns[0] for columns in matches])
                repeated = next((columns for columns in matches if len(columns) > 1), None)
                break
            if (score := sum(map(bool, matches))) > closest[0]:
                closest = (score, number, cells)
        if header is None and number >= 1000:
            break
    if header is None:
        raise InputError(_no_header(names, *closest[1:]))
    if repeated:
        raise InputError(
            f"{_place(header.line, repeated[1], header)} repeats column {repeated[0] + 1}. "
            "Remove or rename one of them."
        )
    return header


def _has_numbers(cells: list[str], header: _Header) -> bool:
    return any(_PLAIN.fullmatch(_spelled(cells[k])) for k in header.columns if k < len(cells))


def _no_header(names: Sequence[str], row: int, cells: list[str]) -> str:
    if not cells:
        return f"no row names the parameters. Add a header above the numbers: {','.join(names)}"
    missing = [name for name, found in zip(names, _matches(cells, names), strict=True) if not found]
    return (
        f"the header in row {row} has no column {', '.join(map(repr, missing))}. It has "
        f"{', '.join(map(repr, cells)):.300}. Give each parameter a column with just its name."
    )


def _place(row: int, column: int, header: _Header) -> str:
    name = header.cells[column] if column < len(header.cells) else ""
    return f"row {row}, column {column + 1}" + (f" ({name})" if name else "")


def _rows(lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The number of each row with a point, and that point's cells."""
    body = ("\n" if re.match(r"\s*#(\s|$)", line) else line for line in lines[header.line :])
    reader = _records(body, header.delimiter, strict=True)
    width = max(k for k, cell in enumerate(header.cells) if cell) + 1
    others = [k for k in range(width) if k not in header.columns]
    last = max(k for k, line in enumerate(lines, 1) if line.strip(_DELIMITERS + "\n"))
    while True:
        row = header.line + reader.line_num + 1
        try:
            cells = [_tidy(cell) for cell in next(reader)]
        except StopIteration:
            return
        except csv.Error as error:
            raise InputError(f"row {row} has a stray or unclosed quote ({error}).") from None
        if not any(cells) or cells == header.cells:  # joined files repeat their header
            continue
        # Between blanks an empty cell leaves no trace, so a short row could be shifted.
        if any(cells[width:]) or (header.delimiter == " " and len(cells) < width):
            hint = " Numbers with decimal commas need semicolons between them."
            raise InputError(
                f"row {row} has {len(cells)} columns, but the header in row {header.line} has "
                f"{width}.{hint if header.delimiter == ',' else ''}"
            )
        cells += [""] * (width - len(cells))
        for k in others if row == last > header.line + 1 else ():
            if _SUMMARY.fullmatch(cells[k]):
                raise InputError(
                    f"{_place(row, k, header)} says {cells[k]!r}, so the row looks like a "
                    "summary. Remove it, or change that word if it is a point."
                )
        yield row, [cells[k] for k in header.columns]


def _spelled(cell: str) -> str:
    if not cell.isascii():  # only full-width forms are normalised, or 10² would become 102
        cell = re.sub("[！-～]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
        cell = re.sub(r"\s", " ", cell)
    return cell.translate(_SPELLING)


def _readings(cell: str) -> dict[str, float]:
    """The values that a cell can have, by the decimal mark that each implies ('' for none)."""
    text, readings = _spelled(cell), {}
    if _PLAIN.fullmatch(text):
        mark = "." if "." in text else "," if "," in text else ""
        readings[mark] = float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        mark = (grouped[3] or {".": ",", ",": "."}.get(grouped[1], ""))[:1]
        readings[mark] = float(text.replace(grouped[1], "").replace(",", "."))
    return {mark: value for mark, value in readings.items() if math.isfinite(value)}


def _numbers(rows: dict[int, list[str]], header: _Header) -> np.ndarray:
    if not rows:
        raise InputError(f"it has no points below the header in row {header.line}.")
    points = np.empty((len(rows), len(header.columns)))
    marks: set[str] = set()
    doubtful = []
    for i, (row, cells) in enumerate(rows.items()):
        for j, cell in enumerate(cells):
            readings = _readings(cell)
            if len(readings) == 1:
                mark, points[i, j] = readings.popitem()
                marks.add(mark)
            elif readings:
                doubtful.append((i, j, row, cell, readings))
            else:
                fault = f"holds {cell!r:.60}, which is not a finite number" if cell else "is empty"
                raise InputError(
                    f"{_place(row, header.columns[j], header)} {fault}. Write a plain number "
                    "there, or remove the row."
                )
    marks.discard("")
    # Semicolons are the sign of a language in which 1.234 is over a thousand.
    if not marks and (header.delimiter != ";" or len(header.cells) == 1):
        marks = {"."}
    for i, j, row, cell, readings in doubtful:
        mark = "." if "." in cell else ","
        if marks != {mark}:
            decimal, whole = sorted(readings.values(), key=abs)
            raise InputError(
                f"{_place(row, header.columns[j], header)} holds {cell!r}, which could mean "
                f"{decimal:g} or {whole:g}. Write {cell}0 or {whole:g} to say which."
            )
        points[i, j] = readings[mark]
    return points


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if _NOT_TEXT.match(value) else value
    return value.item() if isinstance(value, np.generic) else value


def table_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV. Numbers keep every digit, and text stays text in a spreadsheet.

    Text that a spreadsheet would run as a formula, or take for a number or a date, gets a leading
    apostrophe.
    """
    text = io.StringIO()
    # Quoted, a semicolon or a tab in some text cannot start a cell of its own in another locale.
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in chain([header], rows):
        cells = [_cell(value) for value in row]
        risky = any(isinstance(cell, str) and re.search(r"[;\t\r]", cell) for cell in cells)
        (quoted if risky else plain).writerow(cells)
    return text.getvalue()


def write_table(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write `table_text` in UTF-8, with the byte-order mark that Excel needs beyond ASCII."""
    text = table_text(header, rows)
    try:
        Path(path).write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None

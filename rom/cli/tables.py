"""Evaluations as .npy, CSV and text, written block by block so that memory stays bounded."""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TextIO

import numpy as np
from numpy.lib import format as npy

from rom.api.model import Model
from rom.files.atomic import replacing
from rom.files.points import table_text

#: Some m rows: their parameter values and any time (m, keys), and their values (m, N).
Block = tuple[np.ndarray, np.ndarray]

_BLOCK_NUMBERS = 2**22
_MOST_PRINTED = 8


class Header(NamedTuple):
    """The names of the key columns, and the name and the shape of each array among the values."""

    keys: Sequence[str]
    arrays: Mapping[str, tuple[int, ...]]


def header_of(model: Model, at: np.ndarray | str, name: str) -> Header:
    """The columns for points or a moment. `name` is that of a lone array."""
    keys = [] if isinstance(at, str) else list(model.parameters)
    if model.times is not None:
        time = "time"
        while time in keys:
            time += "_"
        keys.append(time)
    if model._container == "none":
        return Header(keys, {name: model._shape[model.times is not None :]})
    return Header(keys, {block.name: block.shape for block in model._blocks})


def blocks(model: Model, at: np.ndarray | str) -> Iterator[Block]:
    """The rows for checked points (m, d) or a moment, a few at a time. Masked values become NaN."""
    size = model.basis.shape[1]
    rows = max(1, _BLOCK_NUMBERS // size)
    step = max(1, rows // (1 if model.times is None else len(model.times)))
    points = np.empty((1, 0)) if isinstance(at, str) else at
    for start in range(0, len(points), step):
        chosen = points[start : start + step]
        for part in _periods(model, rows):
            keys = chosen
            if part.times is not None:
                keys = np.c_[keys.repeat(len(part.times), axis=0), np.tile(part.times, len(keys))]
            values = _moment(part, at) if isinstance(at, str) else part(chosen, extrapolate=True)
            yield keys, np.ma.filled(values, np.nan).reshape(-1, size)


def _periods(model: Model, count: int) -> Iterator[Model]:
    """The model on `count` of its times after another, for evaluation only."""
    if model.times is None or model._time is None:
        yield model
        return
    for start in range(0, len(model.times), count):
        rows = slice(start, start + count)
        time = model._time._replace(factor=model._time.factor[rows])
        yield replace(model, times=model.times[rows], _time=time)


def _moment(model: Model, name: str) -> np.ndarray:
    if name == "mean":
        return model.mean()
    return model.variance() if name == "variance" else np.sqrt(model.variance())


def write_npy(path: str, shape: tuple[int, ...], parts: Iterable[Block]) -> None:
    """Write the values as one array of the given shape."""
    with replacing(path) as temporary, open(temporary, "wb") as file:
        for index, (_, values) in enumerate(parts):
            if index == 0:
                descr = npy.dtype_to_descr(values.dtype)
                header = {"descr": descr, "fortran_order": False, "shape": shape}
                npy.write_array_header_1_0(file, header)
            file.write(np.ascontiguousarray(values).data)


def write_csv(path: str, header: Header, parts: Iterable[Block]) -> None:
    """Write a row for each point and time: these, then the values. "-" is standard output."""
    if path == "-":
        _stream_csv(sys.stdout, header, parts)
        return
    # Excel takes a file for UTF-8 only when it has a byte-order mark.
    encoding = "ascii" if "".join([*header.keys, *header.arrays]).isascii() else "utf-8-sig"
    with replacing(path) as temporary, open(temporary, "w", encoding=encoding) as file:
        _stream_csv(file, header, parts)


def _stream_csv(file: TextIO, header: Header, parts: Iterable[Block]) -> None:
    for index, (keys, values) in enumerate(parts):
        halves = (".real", ".imag") if np.iscomplexobj(values) else ("",)
        if index == 0:
            labels = (label for array in header.arrays.items() for label in _labels(*array))
            file.write(table_text([*header.keys, *(a + b for a in labels for b in halves)], []))
        numbers = np.ascontiguousarray(values).view(values.real.dtype)
        for key, row in zip(keys, numbers, strict=True):
            file.write(",".join(map(repr, key.tolist() + row.tolist())) + "\n")


def print_table(header: Header, parts: Iterable[Block]) -> None:
    """Print a row for each point and time, with small arrays in full and large ones in summary."""
    widths: list[int] = []
    sizes = [math.prod(shape) for shape in header.arrays.values()]
    for keys, values in parts:
        columns = list(zip(header.keys, keys.T, strict=True))
        arrays = np.split(values, np.cumsum(sizes)[:-1], axis=1)
        for (name, shape), array in zip(header.arrays.items(), arrays, strict=True):
            columns += _columns(name, shape, array).items()
        if not widths:
            widths = [max(len(name), 26 if np.iscomplexobj(c) else 12) for name, c in columns]
            print("  ".join(name.rjust(w) for (name, _), w in zip(columns, widths, strict=True)))
        for row in zip(*(column.tolist() for _, column in columns), strict=True):
            print("  ".join(f"{value:>{w}.6g}" for value, w in zip(row, widths, strict=True)))
    if max(sizes) > _MOST_PRINTED:
        sys.stdout.flush()
        print(
            f"Each row sums up {sum(sizes):,} values. Add --out to get them all.", file=sys.stderr
        )


def _labels(name: str, shape: tuple[int, ...]) -> list[str]:
    return [name + "".join(f"[{i}]" for i in index) for index in np.ndindex(shape)]


def _columns(name: str, shape: tuple[int, ...], values: np.ndarray) -> dict[str, np.ndarray]:
    if values.shape[1] <= _MOST_PRINTED:
        return dict(zip(_labels(name, shape), values.T, strict=True))
    label, sizes = (f"|{name}|", abs(values)) if np.iscomplexobj(values) else (name, values)
    return {
        f"min {label}": np.nanmin(sizes, axis=1),
        f"max {label}": np.nanmax(sizes, axis=1),
        f"rms {label}": np.sqrt(np.nanmean(sizes**2, axis=1)),
    }

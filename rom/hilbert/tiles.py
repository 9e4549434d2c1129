"""A matrix that grows by rows, in memory at first and then in a temporary file."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from rom.errors import RomError

#: Tiles beyond this many bytes live in the file.
_RESIDENT_BYTES = 192 * 2**20
_TILE_NUMBERS = 2**19
_TILE_WIDTH = 2**13


class _Band:
    """Consecutive rows of one type. Each tile is an array, or its position in the file."""

    def __init__(self, first: int, dtype: np.dtype, tiles: list[np.ndarray | int]) -> None:
        self.first, self.dtype, self.tiles = first, dtype, tiles
        self.count = 0


class TiledRows:
    """Rows of one length, cut into tiles so that growth copies nothing and products stream.

    The tiles are the same in memory and in the file, and so are the products, bit for bit.

    Attributes:
        count: The number of rows.
        size: The length of a row.
    """

    def __init__(self, size: int) -> None:
        self.count = 0
        self.size = size
        width = max(1, min(size, _TILE_WIDTH))
        self._height = min(width, _TILE_NUMBERS // width)
        self._columns = [slice(i, min(i + width, size)) for i in range(0, size, width)]
        self._bands: list[_Band] = []
        self._resident = 0
        self._spilled = 0
        self._file: Any = None

    def append(self, rows: np.ndarray) -> None:
        """Add rows (m, size)."""
        while len(rows):
            band = self._bands[-1] if self._bands else None
            if band is None or band.count == self._height or band.dtype != rows.dtype:
                tiles = [self._reserve(c.stop - c.start, rows.dtype) for c in self._columns]
                band = _Band(self.count, rows.dtype, tiles)
                self._bands.append(band)
            part, rows = np.split(rows, [self._height - band.count])
            for columns, tile in zip(self._columns, band.tiles, strict=True):
                if isinstance(tile, int):
                    self._write(tile + band.count * part[0, columns].nbytes, part[:, columns])
                else:
                    tile[band.count : band.count + len(part)] = part[:, columns]
            band.count += len(part)
            self.count += len(part)

    def dtype(self, count: int) -> np.dtype:
        """The common type of the first `count` rows."""
        return np.result_type(float, *{band.dtype for band in self._bands if band.first < count})

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """The products (m, count) of vectors (m, size) with the conjugated rows."""
        dtype = np.result_type(vectors, self.dtype(self.count))
        products = np.zeros((self.count, len(vectors)), dtype)
        vectors = vectors.conj()
        for rows, columns, tile in self._tiles(self.count):
            products[rows] += tile @ vectors[:, columns].T
        return products.T.conj()

    def accumulate(self, weights: np.ndarray, into: np.ndarray) -> None:
        """Add the combinations `weights` (m, k) of the first k rows to `into` (m, size)."""
        for rows, columns, tile in self._tiles(weights.shape[1]):
            if into.flags.c_contiguous:
                into[:, columns] += weights[:, rows] @ tile
            else:
                into.T[columns] += tile.T @ weights[:, rows].T

    def _tiles(self, count: int) -> Iterator[tuple[slice, slice, np.ndarray]]:
        scratch = np.empty(2 * _TILE_NUMBERS if self._file else 0)
        for index, columns in enumerate(self._columns):
            width = columns.stop - columns.start
            for band in self._bands:
                height = min(band.count, count - band.first)
                if height <= 0:
                    break
                tile = band.tiles[index]
                if isinstance(tile, int):
                    # A memory map would count as resident memory, so read into one buffer.
                    self._file.seek(tile)
                    tile = scratch.view(band.dtype)[: height * width].reshape(height, width)
                    self._file.readinto(tile)
                yield slice(band.first, band.first + height), columns, tile[:height]

    def _reserve(self, width: int, dtype: np.dtype) -> np.ndarray | int:
        size = self._height * width * dtype.itemsize
        if self._resident + size <= _RESIDENT_BYTES:
            self._resident += size
            return np.empty((self._height, width), dtype)
        self._spilled += size
        return self._spilled - size

    def _write(self, position: int, data: np.ndarray) -> None:
        try:
            if self._file is None:
                # The file has no name, so that even a killed process leaves nothing behind.
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(position)
            self._file.write(np.ascontiguousarray(data).data)
            self._file.flush()
        except OSError as error:
            raise RomError(
                f"The basis outgrew memory and cannot be written to {tempfile.gettempdir()} "
                f"({error.strerror}). Set TMPDIR to a disk with room for all snapshots."
            ) from error

"""The columns `latitude`, `longitude` and `altitude`, read in place of x, y and z."""

import math

import numpy as np

from msbirth._base.checks import Bools, Floats
from msbirth.files._numbers import Numbers
from msbirth.files._table import Block, Table
from msbirth.models.earth import HEIGHTS, Frame

COLUMNS = ("latitude", "longitude", "altitude")

_FAR = 3e5  # metres from the origin


class Sites:
    """Reads one table's sites. `boxes` says that its column `height` is a box's."""

    def __init__(self, table: Table, numbers: Numbers, boxes: bool = False) -> None:
        self._table, self._numbers, self._boxes = table, numbers, boxes

    @property
    def are_given(self) -> bool:
        return all(self._table.header.matches(name) for name in COLUMNS[:2])

    def read(self, block: Block, rows: Bools, with_height: Bools, height: float) -> Floats:
        """(n, 3) sites of those `rows`. Where the altitude may be left out, it is `height`."""
        table, sites = self._table, np.full((len(block), 3), height)
        altitude = table.find("altitude") or (None if self._boxes else table.find("height"))
        if altitude is None and (rows & with_height).any():
            table.column("altitude", ", which a position in 3-D needs")
        columns = table.column("latitude"), table.column("longitude"), altitude
        bounds = (-90, 90), (-180, 360), HEIGHTS
        for entry, (column, (low, high)) in enumerate(zip(columns, bounds, strict=True)):
            if column is None:
                continue
            values, is_angle = self._numbers.read(block, column), entry < 2
            if column.unit:
                values *= self._numbers.scale(column, "angle" if is_angle else "length")
                values /= math.tau / 360 if is_angle else 1
            absent = np.isnan(values)
            cause = "a number is needed; the cell holds {cell}"
            block.refuse(rows & absent & (with_height | is_angle), column, cause)
            hint = "; are latitude and longitude swapped?" * (entry == 0)
            outside = rows & ((values < low) | (values > high))
            block.refuse(outside, column, f"{{cell}} is outside [{low}, {high:g}]{hint}")
            sites[~absent, entry] = values[~absent]
        return sites[rows]

    def placed(
        self, block: Block, rows: Bools, with_height: Bools, frame: Frame | None
    ) -> tuple[Floats, Floats]:
        """The sites of those `rows`, and their x, y, z."""
        latitude = self._table.column("latitude")
        if frame is None:
            raise self._table.place(latitude).error(
                "latitude and longitude need a table [frame] with an origin in the scene"
            )
        sites = self.read(block, rows, with_height, float(frame.origin[2]))
        positions, swapped = frame.local(sites), np.zeros(len(block), bool)
        distances = np.linalg.norm(positions, axis=1)
        if (suspect := (distances > _FAR) & (np.abs(sites[:, 1]) <= 90)).any():
            instead = np.linalg.norm(frame.local(sites[suspect][:, [1, 0, 2]]), axis=1)
            swapped[np.flatnonzero(rows)[suspect]] = instead < distances[suspect] / 5
        cause = "latitude and longitude are swapped, here or in the scene's origin"
        block.refuse(swapped, latitude, cause)
        return sites, positions

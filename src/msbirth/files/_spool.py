"""Rows set aside on disk, and handed back in the order of their scans.

Only blocks whose scans overlap are in memory together. A file in time order therefore takes flat
memory, and so does one that is reversed or nearly in order. A shuffled one is loaded whole.
"""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from tempfile import SpooledTemporaryFile
from threading import Lock
from weakref import finalize

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth.files._rows import Rows

_IN_MEMORY = 1 << 22  # bytes


@attrs.frozen
class Stored:
    """Where a block of rows is, and the rows with its earliest and its latest time."""

    offset: int
    size: int
    ends: Rows


class Spool:
    def __init__(self) -> None:
        self.blocks: list[Stored] = []
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock = Lock()
        self.close = finalize(self, self._file.close)

    def add(self, rows: Rows) -> None:
        ends = rows[[rows["time"].argmin(), rows["time"].argmax()]]
        self.blocks.append(Stored(self._file.seek(0, 2), rows.nbytes, ends))
        self._file.write(rows.tobytes())

    def load(self, block: Stored) -> Rows:
        with self._lock:
            self._file.seek(block.offset)
            return np.frombuffer(self._file.read(block.size), block.ends.dtype)

    def in_order(
        self, scan_of: Callable[[Floats], Ints], check: Callable[[list[Rows]], None]
    ) -> Iterator[list[Rows]]:
        """Batches of whole scans, in order.

        `check` sees the rows of a scan that begins many blocks, before all of them are loaded.
        """
        firsts = [int(scan_of(block.ends["time"])[0]) for block in self.blocks]
        order = sorted(range(len(firsts)), key=firsts.__getitem__)
        horizons = [*(firsts[index] for index in order[1:]), np.iinfo(np.int64).max]
        waiting: list[tuple[int, int, Ints, Rows]] = []
        growing: list[Rows] = []
        for index, horizon in zip(order, horizons, strict=False):
            rows = self.load(self.blocks[index])
            scans = scan_of(rows["time"])
            by_scan = np.argsort(scans, kind="stable")
            scans, rows = scans[by_scan], rows.take(by_scan)
            heappush(waiting, (firsts[index], index, scans, rows))
            if horizon == firsts[index]:
                growing.append(rows[: scans.searchsorted(horizon, "right")])
                check(growing)
                continue
            growing, whole = [], []
            while waiting and waiting[0][0] < horizon:
                _, source, scans, rows = heappop(waiting)
                cut = scans.searchsorted(horizon)
                whole.append(rows[:cut])
                if cut < len(scans):
                    heappush(waiting, (int(scans[cut]), source, scans[cut:], rows[cut:]))
            yield whole

"""Windows of consecutive epochs that never cross a night or a gap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sleepjax.data.store import Store


@dataclass(frozen=True, eq=False)
class Windows:
    """Each window's first row, and the segment that it belongs to.

    A window may overhang its segment, so that a network which predicts only its last position
    still reaches the first epochs of a night.
    """

    first: np.ndarray
    segment: np.ndarray
    bounds: np.ndarray
    length: int

    @classmethod
    def over(
        cls, store: Store, length: int, positions: Sequence[int], stride: int = 1
    ) -> "Windows":
        """Windows ``stride`` apart whose ``positions`` together reach every epoch."""
        bounds = store.segments()
        firsts = []
        for start, stop in bounds:
            lowest = start - min(positions)
            highest = max(stop - 1 - max(positions), lowest)
            firsts.append(np.r_[lowest:highest:stride, highest].astype(np.int32))
        segment = np.repeat(np.arange(len(bounds), dtype=np.int32), [len(f) for f in firsts])
        return cls(np.concatenate(firsts), segment, bounds, length)

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: np.ndarray | slice) -> "Windows":
        return Windows(self.first[which], self.segment[which], self.bounds, self.length)

    def rows(self, positions: Sequence[int] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The store's rows, shape (n_windows, n_positions), and whether each is in its segment.

        Rows that overhang repeat the segment's edge.
        """
        offsets = np.arange(self.length) if positions is None else np.asarray(positions)
        wanted = self.first[:, None] + offsets
        bounds = self.bounds[self.segment]
        rows = np.clip(wanted, bounds[:, :1], bounds[:, 1:] - 1)
        return rows, rows == wanted


def windows_with_signal(store: Store, length: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """As :meth:`Windows.rows`, but over each segment with its flat and missing epochs cut out.

    A segment that is shorter than a window is mirrored to fill one.
    """
    windows, inside = [], []
    for start, stop in store.segments():
        rows = np.arange(start, stop)
        rows = rows[store.has_signal(rows)] if store.has_signal(rows).any() else rows
        last = max(len(rows) - length, 0)
        places = np.r_[0:last:stride, last][:, None] + np.arange(length)
        windows.append(np.pad(rows, (0, length), "symmetric")[places])
        inside.append(places < len(rows))
    return np.concatenate(windows), np.concatenate(inside)

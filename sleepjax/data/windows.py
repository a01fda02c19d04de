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

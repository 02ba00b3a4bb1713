"""The run of days over which a P&L series has its highest VaR or ES."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamrisk.arrays import Floats
from streamrisk.measures.tails import RankedTail


def worst_window(pnl: Floats, tail: RankedTail, kind: Literal["var", "es"]) -> slice:
    """The `tail.count` consecutive days with the highest figure; the other figure breaks ties.

    The search is exact, yet reads few windows. Dropping a first day that is not in the tail cannot lower
    either figure, so only the last window and those that open with a tail loss can win; and a loss in a
    window's tail is also no better than the tail of any block of days inside that window.
    """
    windows = sliding_window_view(pnl, tail.count)
    last = len(windows) - 1
    block = tail.count // 2
    if not last or not pnl.any():
        starts = np.array([last])
    elif block < tail.depth:
        starts = np.arange(last + 1)
    else:
        blocks = pnl[: len(pnl) // block * block].reshape(-1, block)
        tail_edges = np.partition(blocks, tail.depth - 1)[:, tail.depth - 1]
        starts = np.append(np.flatnonzero(pnl[:last] <= np.repeat(tail_edges[1:], block)[:last]), last)
    var, es = tail.read(windows[starts])
    start = int(starts[np.lexsort((es, var) if kind == "var" else (var, es))[-1]])
    return slice(start, start + tail.count)

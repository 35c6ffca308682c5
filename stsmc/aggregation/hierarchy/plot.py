"""The picture of a hierarchy's forecasts."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..._types import Array
from ...results.plots import ACCENT, COLOUR, INK, Figure, dress, new_figure, time_axis


def draw_nodes(
    titles: Sequence[str],
    past: pd.Index,
    data: Array,
    future: pd.Index,
    reconciled: Array,
    own: Array,
    bands: Mapping[float, Array],
) -> Figure:
    """Draw a panel for each node. The arrays have a row for each; a band has two such arrays."""
    columns = min(len(titles), 2)
    rows = -(-len(titles) // columns)
    figure = new_figure(3 + 3.5 * columns, 0.6 + 2.1 * rows)
    marker = "o" if len(future) == 1 else None
    for i, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, i + 1)
        axes.plot(time_axis(axes, past), data[i], color=INK, lw=1, label="data")
        x = time_axis(axes, future)
        axes.plot(x, reconciled[i], color=COLOUR, marker=marker, label="reconciled")
        axes.plot(x, own[i], color=ACCENT, lw=1, ls="--", marker=marker, label="the node's own")
        for rank, (level, band) in enumerate(bands.items()):
            style = {"color": COLOUR, "alpha": 0.25 / (1 + 0.6 * rank), "lw": 6 * (len(x) == 1)}
            axes.fill_between(x, *band[:, i], **style, label=f"{100 * level:g}%")
        dress(axes, title)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=6, frameon=False)
    return figure

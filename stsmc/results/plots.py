"""Figures, drawn with matplotlib. Each takes labelled results, of one series or several."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._types import Array
from .diagnostics import autocorrelations

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure
else:
    Figure = Any  # matplotlib is optional, and slow to import

INK, COLOUR, ACCENT = "0.35", "#1f5fa8", "#c2452d"


def new_figure(width: float, height: float) -> Any:
    """Return a figure that pyplot can show."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: install stsmc with the [plot] extra") from error
    return pyplot.figure(figsize=(width, height), layout="constrained")


def dress(axes: Any, title: Any, xlabel: str = "", ylabel: str = "") -> None:
    """Give a panel its title and the common look."""
    axes.set_title(str(title), loc="left", fontsize=10, fontweight="bold", parse_math=False)
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.tick_params(labelsize=9)


def time_axis(axes: Any, index: pd.Index) -> Array:
    """Return an index as an x-axis, and make the ticks of dates concise."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        from matplotlib import dates

        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=9))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        index = index.tz_localize(None)
    return index.to_numpy()


def _by_series(data: Any, *tables: Any) -> list[tuple[Any, ...]]:
    """Split results by series, each with a prefix for its titles."""
    if isinstance(data, pd.Series):
        return [("", data, *tables)]
    return [(f"{name}: ", data[name], *(table[name] for table in tables)) for name in data]


def components(
    data: Any, means: pd.DataFrame, half_widths: pd.DataFrame, levels: set[str], noise: set[str]
) -> Any:
    """Draw a panel for each component; the level's also shows the data."""
    parts = _by_series(data, means, half_widths)
    rows = max(part[2].shape[1] + levels.isdisjoint(part[2]) for part in parts)
    figure = new_figure(3 + 5 * len(parts), 0.5 + 1.8 * rows)
    grid = figure.subplots(rows, len(parts), sharex=True, squeeze=False)
    for panels, (prefix, series, mean, half_width) in zip(grid.T, parts):
        x = time_axis(panels[0], series.index)
        names = sorted(mean, key=lambda name: name not in levels)
        panels[0].plot(x, series.to_numpy(), color="0.6", linewidth=0.7)
        if names[0] not in levels:
            dress(panels[0], f"{prefix}data")
            panels = panels[1:]
        for axes, name in zip(panels, names):
            centre, half = mean[name].to_numpy(), half_width[name].to_numpy()
            if name in noise:
                # With no variance, an irregular is rounding error, which must not fill the panel.
                real = np.abs(centre) > 1e-12 * series.abs().max()
                axes.vlines(x, 0, centre * real, color=COLOUR, linewidth=0.9)
            else:
                half = np.where(np.isfinite(half), half, np.nan)
                axes.fill_between(x, centre - half, centre + half, color=COLOUR, alpha=0.2, lw=0)
                axes.plot(x, centre, color=COLOUR, linewidth=1.3)
            dress(axes, f"{prefix}{'data and ' * (name in levels)}{name}")
        for axes in panels[len(names) :]:
            axes.set_axis_off()
    return figure


def forecast(data: Any, fans: Mapping[float, pd.DataFrame]) -> Any:
    """Draw the data, the mean forecast and a band for each level."""
    parts = _by_series(data, *fans.values())
    figure = new_figure(8, 0.8 + 3 * len(parts))
    panels = figure.subplots(len(parts), sharex=True, squeeze=False)[:, 0]
    for axes, (_, series, *tables) in zip(panels, parts):
        x = time_axis(axes, tables[0].index)
        axes.plot(time_axis(axes, series.index), series.to_numpy(), color=INK, lw=1, label="data")
        marker = "o" if len(x) == 1 else None
        axes.plot(x, tables[0]["mean"].to_numpy(), color=COLOUR, marker=marker, label="mean")
        for rank, (level, table) in enumerate(zip(fans, tables)):
            style = {"color": COLOUR, "alpha": 0.3 / (1 + 0.6 * rank), "lw": 6 * (len(x) == 1)}
            axes.fill_between(x, table["lower"], table["upper"], **style, label=f"{100 * level:g}%")
        dress(axes, "Forecast" + ("" if series.name is None else f" of {series.name}"))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    return figure


def correlogram(axes: Any, values: Array, lags: int, title: str) -> None:
    """Draw autocorrelations, with the 95% band of white noise."""
    n = int(np.count_nonzero(~np.isnan(values)))
    acf, variance = (part[1:] for part in autocorrelations(values, min(lags, n - 1)))
    at, half = np.arange(1, len(acf) + 1), 1.96 * np.sqrt(variance)
    axes.bar(at, 2 * half, width=1, bottom=-half, color=COLOUR, alpha=0.12, lw=0)
    axes.bar(at, acf, width=0.5, color=COLOUR)
    axes.xaxis.get_major_locator().set_params(integer=True)
    dress(axes, title, "lag")


def periodogram(axes: Any, values: Array, title: str) -> None:
    """Draw the periodogram, scaled so that white noise has a mean of one."""
    centred = np.nan_to_num(values - np.nanmean(values))
    power = np.abs(np.fft.rfft(centred)[1:]) ** 2 / (centred @ centred)
    axes.plot(np.fft.rfftfreq(len(centred))[1:], power, color=COLOUR, linewidth=0.9)
    axes.axhline(1, color=ACCENT, linewidth=1)
    dress(axes, title, "cycles a step")


def diagnostics(residuals: Any, lags: int) -> Any:
    """Draw five views of each series' standardised residuals."""
    parts = _by_series(residuals)
    figure = new_figure(8, 7 * len(parts))
    for part, (prefix, series) in zip(np.atleast_1d(figure.subfigures(len(parts))), parts):
        values = series.to_numpy()
        present = np.sort(values[~np.isnan(values)])
        if not len(present):
            part.text(0.5, 0.5, f"{prefix}The fit has no residuals", ha="center", color=INK)
            continue
        if len(present) < 3:
            raise ValueError(f"there are {len(present)} residuals, too few to plot")
        axes = part.subplot_mosaic("ss;cp;hq")
        axes["s"].axhspan(-1.96, 1.96, color=COLOUR, alpha=0.12, lw=0)
        axes["s"].plot(time_axis(axes["s"], series.index), values, color=COLOUR, linewidth=0.9)
        dress(axes["s"], f"{prefix}Standardised residuals")
        correlogram(axes["c"], values, lags, "Correlogram")
        periodogram(axes["p"], values, "Periodogram")
        grid = np.linspace(min(present[0], -3.5), max(present[-1], 3.5), 200)
        axes["h"].hist(present, "sqrt", density=True, color=COLOUR, alpha=0.55, ec="white")
        axes["h"].plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT, lw=1)
        dress(axes["h"], "Histogram and N(0, 1)", "residual")
        expected = ndtri((np.arange(len(present)) + 0.5) / len(present))
        axes["q"].plot(expected, present, ".", color=COLOUR, markersize=4)
        axes["q"].axline((0, 0), slope=1, color=ACCENT, linewidth=1)
        dress(axes["q"], "Normal QQ plot", "normal quantile", "residual")
    return figure


def heteroscedasticity(series: pd.Series, period: int, season: int) -> Any:
    """Draw a series whose first value is in `season`, by season and through its squares."""
    figure, values = new_figure(8, 7), series.to_numpy()
    axes = figure.subplot_mosaic("ss;uu;pc")
    axes["s"].plot(time_axis(axes["s"], series.index), values, color=COLOUR, linewidth=0.9)
    dress(axes["s"], "Series" if series.name is None else series.name)
    padded = np.pad(values, (season, -(season + len(values)) % period), constant_values=np.nan)
    for number, years in enumerate(padded.reshape(-1, period).T, 1):
        x = number + np.linspace(-0.4, 0.4, len(years))
        axes["u"].plot(x, years, color=COLOUR, linewidth=0.9)
        axes["u"].hlines(pd.Series(years).mean(), x[0], x[-1], color=ACCENT, linewidth=1)
    axes["u"].set_xticks(range(1, period + 1, 1 + period // 25))
    dress(axes["u"], "Seasonal subseries and their means", "season")
    squares = (values - np.nanmean(values)) ** 2
    periodogram(axes["p"], squares, "Periodogram of the squares")
    for harmonic in range(1, min(period // 2, 12) + 1):
        axes["p"].axvline(harmonic / period, color=INK, linestyle=":", linewidth=0.7)
    correlogram(axes["c"], squares, 3 * period, "Correlogram of the squares")
    return figure

"""python -m benchmarks.chart draws the ratios in docs/performance.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
# The rows about structural models, in the tables that have a column for each library.
ROW = re.compile(
    r"^\| ((?:Fit|Components|Monthly|Log-likelihood)[^|]*) \|(?:[^|]*\|){3} ([\d.,]+)x \|$",
    re.MULTILINE,
)


def main():
    rows = ROW.findall((DOCS / "performance.md").read_text())
    work, ratio = zip(*((name, float(ratio.replace(",", ""))) for name, ratio in reversed(rows)))
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(work, ratio, height=0.6, color="#3b6ea5")
    axes.bar_label(bars, fmt="{:,.0f}x", padding=4)
    axes.set(xscale="log", xlim=(1, 3 * max(ratio)))
    axes.set_xlabel("Speed over the faster of statsmodels and ssfortran")
    axes.xaxis.set_major_formatter("{x:,g}x")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)


if __name__ == "__main__":
    main()

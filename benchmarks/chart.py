"""python -m benchmarks.chart draws the speed table of docs/performance.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main():
    section = (DOCS / "performance.md").read_text().split("## Structural models")[1].split("##")[0]
    rows = re.findall(r"^\| (.*?) \|.* ([\d.]+)x \| (\d+)x \|$", section, re.MULTILINE)
    work, ratio, target = zip(*((w, float(r), float(t)) for w, r, t in reversed(rows)))
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.barh(work, ratio, height=0.6, color="#3b6ea5", label="Measured")
    axes.plot(target, work, "|", color="#e08a1e", markersize=17, mew=2.5, label="Target")
    for i, (value, aim) in enumerate(zip(ratio, target)):
        axes.text(1.08 * max(value, aim), i, f"{value:g}x", va="center")
    axes.set(xscale="log", xlim=(1, 3 * max(ratio)))
    axes.set_xlabel("Speed over the faster of statsmodels and ssfortran")
    axes.xaxis.set_major_formatter("{x:g}x")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)


if __name__ == "__main__":
    main()

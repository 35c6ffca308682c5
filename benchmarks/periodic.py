"""Periodic autoregressions against periodic structural models, on the ten series of Franses (1996).

Both are selected by AIC, afresh for each origin. All series but Canadian unemployment are in logs.
"""

import numpy as np

import stsmc as sts

from .harness import header, reference_data, row


def both(y):
    return {"PAR": sts.PAR.select(y).fit, "structural": sts.select_periodic(y).fit}


def cell(values, digits):
    shown = [f"{value:.{digits}f}" for value in values]
    shown[np.argmin(values)] = f"**{shown[np.argmin(values)]}**"
    return " / ".join(shown)


def main():
    data = reference_data("franses")
    if data is None:
        return print("The series are not part of the repository, and were not found.")
    print("Each cell is PAR / structural, with the lower in bold.\n")
    header(
        "Series",
        "AIC a common observation",
        *(f"RMSE, last {years} year{'s' * (years > 1)}" for years in (1, 2, 3)),
    )
    wins = np.zeros(4, dtype=int)
    for name, rows in data.groupby(level=0, sort=False):
        y = rows.set_index("quarter")["value"]
        y = y if name == "canun" else np.log(y)
        table = sts.compare(both(y)).loc[["PAR", "structural"]]
        scores = [(table["aic"] / table["nobs"]).to_numpy()]
        for h in (4, 8, 12):
            errors = [
                fit.forecast(h)["mean"].to_numpy() - y[-h:].to_numpy()
                for fit in both(y[:-h]).values()
            ]
            scores.append(np.sqrt(np.mean(np.square(errors), axis=1)))
        wins += np.argmin(scores, axis=1)
        row(
            name,
            cell(scores[0], 2),
            *(cell(score, 1 if name == "canun" else 4) for score in scores[1:]),
        )
    row("Structural wins", *(f"{count} of 10" for count in wins))

"""What is taken out of a series before its candidates see it, and put back in its forecasts.

`search.find_adjustment` goes through these in order:

- `seasons`: the periods, and the table with a row for each time of day.
- `closures`: zeros by the calendar, before a launch and in a shutdown.
- `features` and `peaks`: the columns of long seasons, holidays and regressors.
- `effects`: their coefficients.
- `screening`: outliers, shocks and level shifts, found by running `medians`.

The outcome is an `adjustment.Adjustment`, which `adjusted.Adjusted` applies to a whole panel.
"""

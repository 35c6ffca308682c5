"""Forecasts that choose their own models.

One series and a thousand take the same path, and `choosing.choose` is the place to start reading.

1. `single.auto` and `many.auto_many` read the data, the `options` and the `regressors`.
2. `adjusting` takes out closed times, long seasons, holidays, regressors, outliers and shifts.
3. What is left goes to one of three kinds of `groups.Group`, which weighs its candidates and
   leaves `notes`: `monthly`, `frequent`, or `counts` for small whole numbers.
4. A `selection.Selection` holds the adjustments and the groups. It gives each series one
   `predictive` distribution, behind all its limits, quantiles, draws and totals.
5. `results` wraps the selection for users.

Other folders use `auto`, `auto_many` and their results.
"""

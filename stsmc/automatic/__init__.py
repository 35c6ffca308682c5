"""Forecasts that choose their own models.

One fit runs through `choosing.choose`. It takes closed times, fixed effects and outliers out of
each series (`adjustment`), and gives what is left to a `Group` of candidates: `scoring` and
`choice` for monthly data, `bank` and `frequent` for weekly, daily and hourly data. The result is
a `Selection`, whose forecasts are a `Predictive`.

Other folders use `auto`, `auto_many` and their results.
"""

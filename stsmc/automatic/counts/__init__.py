"""Automatic forecasts of small counts and intermittent demand.

`recognition` says which series these are. `columns` and `regression` estimate their seasons,
holidays and regressors as factors on the rate, which become the exposure of the negative binomial
models in `candidates`. The result is a `group.Counts`, with a `predictive.Demand` ahead.
"""

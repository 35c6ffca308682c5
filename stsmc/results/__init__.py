"""A fit, and what is computed from it: components, forecasts, diagnostics and plots.

`Fit` puts labels on the arrays of an `Inference`, which calls the kernel through `FilterRun`.
Other folders use those three, `inference_of`, their bases `Predictor` and `Predictions`, and the
functions in `decomposition`, `diagnostics`, `forecasting`, `plots` and `report`.
"""

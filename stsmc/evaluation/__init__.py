"""Judging fitted models by their predictions.

Other folders use `compare` and `backtest`.
"""

"""Forecasts that choose their own models.

Other folders use `auto`, `auto_many` and their results.
"""

"""Forecasting a total and its parts.

It offers only its public names.
"""

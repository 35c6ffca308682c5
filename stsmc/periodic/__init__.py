"""Variances and coefficients that depend on the season: tests, selection and moments.

Besides the public names, other folders use `scan`.
"""

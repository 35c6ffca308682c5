"""Forecasts that add up, for every node of a nested or crossed structure.

`fit.fit_hierarchy` reads the `leaves`, builds the `nodes` and fits them all, which gives the
`base` forecasts. `reconciliation` makes those add up, by the methods that `selection` weighs, and
`errors` gives their joint uncertainty. `hierarchy.Hierarchy` puts the labels on the results.

Arrays have a row for each node: the aggregates level by level, and then the leaves.
"""

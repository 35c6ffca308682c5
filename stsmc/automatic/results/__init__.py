"""What `auto` and `auto_many` return: `fit.AutoFit` and `batch.AutoBatch`.

Their forecasts come from a `Selection`. Their components come from the one model of `description`,
which holds the adjustments as `offsets`, and their notes and coefficients from `findings`.
"""

"""Weekly, daily and hourly series, whose candidates are weighed by errors many steps ahead.

`blend.choose_blend` lays a series out in `tables`, filters each row with a `bank` of small models,
and scores their `rolling` forecasts. Within a day, `carry` passes the last errors on to the next
hours. The outcome is a `blend.Blend`.
"""

"""Joint models of several series whose shocks are correlated.

Other folders use `SUTSE`, `SUTSEFit`, the annotation `SeriesModels` and the limit `MOST_SERIES`.
"""

"""Joint models of several series whose shocks are correlated.

Other folders use `SUTSE`, `SUTSEFit` and the limit `MOST_SERIES`.
"""

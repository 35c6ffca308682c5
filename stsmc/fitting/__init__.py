"""From a model and a user's data to a fit, with the checks between them.

Other folders use `Fitter` and the functions in `checks`.
"""

"""The search for the maximum likelihood, and the uncertainty of what it finds.

Other folders use `estimate` on `Rows` of data, `confounded` and `observed_cov`. Users call the
`estimate` of `user_models`.
"""

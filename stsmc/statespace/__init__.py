"""Any linear Gaussian model, with NumPy arrays in and out.

Other folders use `StateSpace`, and the algebra in `accuracy`, `moments`, `noise`, `steady` and
`terms`.
"""

"""Many series at once: panels, threads and Dask.

Other folders use `PanelFit` to fit a panel, `Columnar` as the base of a result for many series,
`on_dask`, and the functions in `threads`.
"""

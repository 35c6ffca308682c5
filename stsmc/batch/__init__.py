"""Many series at once: panels, threads and Dask.

Other folders use `PanelFit` to fit a panel, `BaseBatch` as the base of a result for many series,
`History` for its data, `on_dask`, and the functions in `threads` and `aligned`.
"""

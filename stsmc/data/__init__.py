"""Users' data into arrays and a calendar, and the calendar's labels back onto results.

This is the only folder that knows the forms of frames and dates. Others use `Calendar`,
`Sample` for one fit and `Panel` for many, the functions that read and extend them, and the
aliases in `types`. A frame passes through `frames`, which finds its labels, `dates`, which parses
them and finds their calendar, and `reading`, which lays the values on it.
"""

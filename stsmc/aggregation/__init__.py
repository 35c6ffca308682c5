"""Forecasting a total and its parts.

One total: `parts` reads the data; `indirect`, `joint` and `direct` are the three kinds of `method`;
`criteria` measures their errors; `verdict` chooses; and `comparison` runs those steps to make a
`result`. The folder offers only its public names.
"""

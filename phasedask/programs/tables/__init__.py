"""Users' compiled loops over the cells of a table: `recurrence`, `rowwise` and `wavefront`.

One dimension counts as one row, and a cell's position counts row by row. A function may be slow
however few its cells, so rounds are spread as for endless work, over all threads.
"""

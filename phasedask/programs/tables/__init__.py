"""Users' compiled loops over the cells of a table: `recurrence`, `rowwise` and `wavefront`.

One dimension counts as one row, and a cell's position counts row by row.
"""

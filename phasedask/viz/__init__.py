"""All drawing. `traces` is the way in.

`rounds`, `frontier`, `timeline` and `problems` make a `Chart`, which is plain data. `svg` draws one
for a page and `figures` with Matplotlib. So the two always agree, and a report needs no extra.
"""

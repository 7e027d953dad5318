"""The figures of Balaguer-Ballester et al. (2011), for the two notebooks of that name.

`figures` and `session_figures` lay out each one's figures, from the statistics in `panels`, the states in `pictures`,
and the drawings in `schematics`.
"""

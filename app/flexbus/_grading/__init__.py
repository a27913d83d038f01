"""Grades someone else's feed handler.

`script` plays each of `cases` on the simulator's exchange, `run` takes a `handler` through the steps, `judge`
compares its answers with the truth, and `report` writes the results.
"""

"""One feed from several hosts.

Each host sends what it hears to one partition of `flex.heard`, and each merges and sequences that partition.
They all get the same entries, so the one that leads only has to write them, and any other can go on from it.
"""

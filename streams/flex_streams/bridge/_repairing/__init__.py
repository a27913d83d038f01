"""`flexbus repair`, and what a running bridge offers it."""

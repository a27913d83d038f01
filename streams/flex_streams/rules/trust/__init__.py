"""What may be relied on. All of it is derived from the evidence, and none of it is stored."""

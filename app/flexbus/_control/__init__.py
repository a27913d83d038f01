"""The exchange of `flexbus up --exchange`, and the HTTP API that drives it."""

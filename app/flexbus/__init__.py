"""The front door: command line, local stack and pytest fixtures."""

"""The receiver: bridge, feed rules, issue state, Faust agents, topics and status page."""

"""The receiving half: from the sockets to the recording and the backlog. It never waits for Kafka."""

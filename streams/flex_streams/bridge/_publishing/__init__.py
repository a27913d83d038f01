"""The publishing half: from the backlog through the sequencer to Kafka, behind its fence."""

"""The Faust worker that folds `flex.journal` into issues, anomalies and verdicts."""

from flex_streams.agents._worker import WorkerInterrupted, run_worker

__all__ = ["WorkerInterrupted", "run_worker"]

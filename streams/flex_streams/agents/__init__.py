"""The Faust worker that folds `flex.journal` into issues, anomalies and verdicts."""

from flex_streams.kafka._faust import import_faust

import_faust()

from flex_streams.agents._worker import WorkerInterrupted, run_worker  # noqa: E402

__all__ = ["WorkerInterrupted", "run_worker"]

import pytest

from flex_streams.kafka import ensure_topics
from tests.agents.support import Worker


@pytest.fixture
def start_worker(tmp_path):
    workers = []

    def start(settings, *arguments, **options):
        ensure_topics(settings)
        workers.append(Worker(settings, tmp_path, *arguments, **options))
        return workers[-1]

    yield start
    for worker in workers:
        worker.process.kill()
        worker.process.wait()
        print(worker.log)
    assert not any("not being read" in worker.log for worker in workers), "a worker stalled"

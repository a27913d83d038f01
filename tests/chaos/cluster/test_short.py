"""The short run on three brokers. `make chaos` is the long one."""

import pytest

from tests.chaos.cluster.brokers import running_cluster
from tests.chaos.cluster.plan import SHORT, Fault, Harm, Part, Point
from tests.chaos.cluster.run import Chaos
from tests.chaos.cluster.witness import Witness
from tests.support.kafka import require_kafka

SEED = 3


@pytest.mark.kafka
@pytest.mark.timeout(900)
def test_every_harm_to_every_part_changes_nothing_unless_the_fence_is_taken_out(tmp_path):
    """One test, so that no two processes each start a cluster."""

    def play(name, plan, **options):
        (tmp_path / name).mkdir()
        chaos = Chaos(cluster, tmp_path / name, SEED, say=print, **options)
        result = chaos.play(plan)
        print(*result.complaints(), result.sizes, sep="\n")
        assert chaos.landed == dict.fromkeys(plan, 1)
        return chaos, result

    require_kafka()
    with running_cluster(tmp_path) as cluster:
        _, unfenced = play("unfenced", [Fault(Part.WORKER, Harm.FREEZE, Point.BEFORE_WRITING)], fenced=False)
        assert "order of statuses" in unfenced.differences
        assert not {"events", "journal entries"} & unfenced.differences.keys()

        chaos, result = play("fenced", SHORT)
        assert result.complaints() == []
        compared = ("events", "ok prices of new clients", "ok issues of the hosts' own recordings")
        assert all(result.sizes[one][0] for one in compared)
        assert result.compacted, "compaction took nothing away"

        # Were only each issue's first price the true one, the updated ones must be found wrong.
        with Witness(chaos.settings, {key: prices[:1] for key, prices in chaos.truth.items()}) as witness:
            witness.look()
        assert 0 < len(witness.wrong) < witness.prices

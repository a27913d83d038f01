"""Every field of a record, an operator's marks included, comes back from its columns."""

import pytest

from flex_schemas.records import Anomaly, Issue, IssueChange, Verdict
from flex_streams._arrow import records_of, table_of
from tests.speed.test_avro import samples


@pytest.mark.parametrize("kind", [Issue, IssueChange, Anomaly, Verdict])
def test_random_records_come_back_equal(kind):
    records = list(samples(kind, 40))
    assert records_of(kind, table_of(kind, records)) == records

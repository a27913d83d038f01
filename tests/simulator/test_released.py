"""Users keep what a scenario gave them, so its bytes never change. The digests are of version 0.1.0."""

import json
from pathlib import Path

import pytest

from tests.simulator.released import digest

DIGESTS = json.loads(Path(__file__).with_name("released.json").read_text())


@pytest.mark.parametrize("name", DIGESTS)
def test_a_released_scenario_keeps_its_bytes(name):
    assert digest(name) == DIGESTS[name]

"""The gateway's example, on the tests' own broker."""

import pytest

from examples.test_gateway import *  # noqa: F403

pytestmark = pytest.mark.kafka

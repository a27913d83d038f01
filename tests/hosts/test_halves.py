import shutil
import subprocess

import pytest

from tests.hosts.halves import UNSHARE, play


@pytest.mark.kafka
def test_two_hosts_that_each_hear_half_a_morning_make_it_complete(kafka_settings, tmp_path):
    if not (shutil.which("unshare") and shutil.which("ip")) or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("this system gives no network namespace to a user")
    assert play(kafka_settings, tmp_path, 40).startswith("40 issues")

"""Runs each page's `sh` and `python` blocks, in order, in an empty folder."""

import os
import subprocess
import sys
import sysconfig
import uuid
from contextlib import suppress

import psutil
import pytest

from flex_streams.settings import KafkaSettings
from flexbus.stack import Stack
from tests.docs.pages import PAGES, blocks, name
from tests.support.kafka import fresh_prefix, require_kafka

RUNNERS = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}
NEEDS_A_STACK = "# needs a stack"
STARTS_A_BROKER = ("flexbus up", "flexbus demo")
MARK = "FLEX_TEST_BLOCK"


@pytest.fixture(scope="module")
def stack(broker):
    with Stack(KafkaSettings(bootstrap_servers=broker.bootstrap_servers, prefix=fresh_prefix())) as running:
        yield {"FLEXBUS_BOOTSTRAP_SERVERS": broker.bootstrap_servers, "FLEXBUS_PREFIX": running.kafka.prefix}


def marked(mark):
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get(MARK) == mark:
                yield process


def run(language, text, folder, variables):
    """What is wrong with a block, or None."""
    mark = uuid.uuid4().hex
    environment = {key: value for key, value in os.environ.items() if not key.startswith("FLEXBUS_")}
    environment |= {key: value for key, value in os.environ.items() if key == "FLEXBUS_CACHE"}
    environment |= {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"], MARK: mark}
    log = folder.parent / f"{mark}.log"  # a pipe would be held open by whatever the block leaves running
    try:
        with log.open("wb") as output:
            status = subprocess.call(
                [*RUNNERS[language], text],
                cwd=folder,
                env=environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                timeout=240,
            )
    finally:
        psutil.wait_procs(list(marked(mark)), timeout=2)
        left = list(marked(mark))
        for process in left:
            with suppress(psutil.Error):
                process.kill()
    if status:
        return f"exits {status}:\n{log.read_text(errors='replace')[-3000:]}"
    return f"leaves {len(left)} process(es) running" if left else None


def case(page):
    texts = "".join(block.text for block in blocks(page, *RUNNERS))
    kafka = any(words in texts for words in (NEEDS_A_STACK, *STARTS_A_BROKER))
    return pytest.param(page, id=name(page), marks=[pytest.mark.kafka] * kafka)


@pytest.mark.parametrize("page", [case(page) for page in PAGES if blocks(page, *RUNNERS)])
def test_page(page, tmp_path, request):
    (folder := tmp_path / "work").mkdir()
    for block in blocks(page, *RUNNERS):
        if any(command in block.text for command in STARTS_A_BROKER):
            require_kafka()
        variables = request.getfixturevalue("stack") if block.text.startswith(NEEDS_A_STACK) else {}
        if problem := run(block.language, block.text, folder, variables):
            pytest.fail(f"the block at {block.place} {problem}", pytrace=False)


@pytest.mark.parametrize(
    ("text", "problem"), [("false\ntrue", "exits 1"), ("false | cat", "exits 1"), ("sleep 60 &", "leaves 1")]
)
def test_a_bad_block_is_noticed(tmp_path, text, problem):
    (folder := tmp_path / "work").mkdir()
    assert run("sh", text, folder, {}).startswith(problem)

"""What a program can rely on, as facts about subjects: python -m tests.release.inventory FILE [BROKER]

Run with a release's own interpreter, it makes that release's inventory. It uses only what every release has.
A fact that starts with `!` is something that the caller must give. Any other is something that is offered.
"""

import json
import os
import sys
from collections import defaultdict
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from flexbus.stack import LocalBroker
from tests.release import configuration, output, python_api


def breaks(released, present):
    """What a program written against `released` would miss in `present`. Additions are no breaks."""
    found = []
    for subject, facts in released.items():
        if subject not in present:
            found.append(f"{subject} is gone")
            continue
        now = present[subject]
        found += [f"{subject} has lost {fact}" for fact in facts if fact not in now and fact[0] != "!"]
        found += [f"{subject} now needs {fact[1:]}" for fact in now if fact not in facts and fact[0] == "!"]
    return found


def take(bootstrap_servers):
    inventory = defaultdict(set)
    for subject, facts in chain(python_api.facts(), configuration.facts(), output.facts(bootstrap_servers)):
        inventory[subject].update(facts)
    return inventory


def main(file, bootstrap_servers=None):
    for name in [name for name in os.environ if name.startswith("FLEXBUS_") and name != "FLEXBUS_CACHE"]:
        del os.environ[name]
    with ExitStack() as stack:
        inventory = take(bootstrap_servers or stack.enter_context(LocalBroker()).bootstrap_servers)
    rows = [
        f"{json.dumps(subject)}: {json.dumps(sorted(inventory[subject]))}" for subject in sorted(inventory)
    ]
    Path(file).write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The files under deploy/, as the tests read them."""

import re
import tomllib
from pathlib import Path

import tomli_w
import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"
ALERTS = DEPLOY / "prometheus/alerts.yml"


def on_loopback(name, port, folder, feed):
    """An example settings file, as a single bridge's, on the simulator's addresses and in `folder`."""
    values = tomllib.loads((DEPLOY / name).read_text())
    del values["kafka"]
    values |= {"feed": feed, "bridge": {"port": port, "state_dir": feed}}
    for group in values["groups"]:
        group["lines"] = [f"239.255.{line}.{group['number']}:{port}" for line in (10, 20)]
        group["sources"] = ["127.0.0.1", "127.0.0.1"]
    (folder / name).write_text(tomli_w.dumps(values))
    return folder / name


def alert_rules():
    return [rule for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]]


def unmet_selectors(samples):
    """What the rules ask of flexbus's metrics that none of these samples has."""
    unmet = []
    for rule in alert_rules():
        shown = set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"]))
        shown -= {"instance"}  # Prometheus gives it to every sample
        for name, inside in re.findall(r"(flexbus_\w+)(?:\{(.*?)\})?", rule["expr"]):
            matchers = re.findall(r'(\w+)=~?"(.*?)"', inside)
            if not any(
                sample.name == name
                and shown <= sample.labels.keys()
                and all(re.fullmatch(pattern, sample.labels.get(label, "")) for label, pattern in matchers)
                for sample in samples
            ):
                unmet.append(f"{rule['alert']}: {name}{{{inside}}}")
    return unmet

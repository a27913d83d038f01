"""Runs the sequencer and the rules on datagrams, with no files."""

import tomllib
from dataclasses import dataclass, field

import tomli_w

from flex_schemas.records import AnomalyStatus
from flex_simulator import simulate
from flex_streams.check import Findings, check
from flex_streams.sequencer import Sequencer
from flex_streams.settings import FeedProfile, load_settings


@dataclass
class Run:
    findings: Findings = None
    entries: list = field(default_factory=list)
    issues: dict = field(default_factory=dict)
    changes: list = field(default_factory=list)
    tombstones: list = field(default_factory=list)
    simulation: object = None
    profile: FeedProfile = None

    @property
    def kinds(self):
        return [anomaly.kind.value for anomaly in self.findings.raised]

    @property
    def resolved(self):
        return [a.kind.value for a in self.findings.anomalies if a.status is AnomalyStatus.RESOLVED]

    @property
    def verdicts(self):
        return [verdict.status.value for verdict in self.findings.verdicts]


def run_datagrams(datagrams, profile=None):
    run = Run(profile=profile or FeedProfile())

    def observe(entries, outputs):
        run.entries += entries
        run.issues |= {(issue.business_day, issue.exchange, issue.code): issue for issue in outputs.issues}
        run.changes += outputs.changes
        run.tombstones += outputs.tombstones

    sequencer = Sequencer(run.profile)
    runs = [sequencer.push(datagrams), sequencer.finish()]
    run.findings = check(runs, run.profile, observe=observe, issues=True)
    return run


def run_scenario(scenario=None, *, declared=True, settings="", size=20, date="2025-06-03", seed=1):
    """`declared`: whether the receiver's settings say what each group carries. They always name its ticks."""
    if not isinstance(scenario, str):
        scenario = {"date": date, "seed": seed, "market": {"size": size}, **(scenario or {})}
    simulation = simulate(scenario)
    text = simulation.settings_toml()
    if not declared:
        text = tomli_w.dumps({key: one for key, one in tomllib.loads(text).items() if key == "tick_tables"})
    text += "\n" + settings
    run = run_datagrams(simulation.datagrams(), load_settings(text=text))
    run.simulation = simulation
    return run


def differences_from_truth(run, *, only_ok=False):
    """The issues whose record is not what the simulated exchange meant."""
    wrong = [] if only_ok else sorted(run.issues.keys() ^ run.simulation.truth.keys())
    for key, issue in run.issues.items():
        if key not in run.simulation.truth or (only_ok and issue.quality != "ok"):
            continue
        information, price, _ = run.simulation.truth[key]
        names = ("name", "isin", "trading_unit", "ex_rights", "to_be_delisted")
        same = all(getattr(issue, name) == getattr(information, name) for name in names)
        for name in ("base_price", "upper_limit", "lower_limit"):
            same = same and getattr(issue, name) == (getattr(price, name) if price else None)
        if not same:
            wrong.append(key)
    return wrong

from pathlib import Path

from flex_schemas.capture import Capture, write_pcap
from flex_simulator import simulate
from flex_streams.settings import load_settings
from flexbus._cutting.survey import Survey
from flexbus._expectations import read_expectations
from tests.simulator.days import MONDAY, SHORT
from tests.support.core import run_datagrams

DAY = ("day.pcap", "--config", "day.toml")
OUT = ("--out", "small.pcap", "--write-expect", "small.toml")


def save(simulation):
    write_pcap("day.pcap", simulation.datagrams())
    Path("day.toml").write_text(simulation.settings_toml())
    return simulation


def save_short_day(size=8, **keys):
    return save(simulate({"timetable": SHORT, **keys}, date=MONDAY, size=size))


def survey():
    return Survey(Capture("day.pcap"), load_settings(Path("day.toml")))


def small():
    """What the rules make of the cut, under the settings that were written with it."""
    return run_datagrams(
        Capture("small.pcap").datagrams(), load_settings(text=read_expectations("small.toml")[1])
    )

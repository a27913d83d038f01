"""What the lanes hold for known days, and that what is kept stays bounded."""

from datetime import date, time, timedelta

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, AnomalyStatus, Mode
from flex_schemas.records.journal import GapEntry, first_position
from flex_streams.settings import FeedProfile
from flex_streams.status._history import MOST_ANOMALIES, History
from flex_streams.status._lanes import MOST_IN_A_LANE
from tests.status.published import anomaly
from tests.status.support import DAY, clock, report_of, spans


def gaps(day, count):
    start = jst.ms_at(day, time(8))
    return [
        GapEntry(first_position(day) + n, start + n * 10_000, "001", 0, n * 5, n * 5 + 1, Mode.REAL)
        for n in range(count)
    ]


def view(history, day):
    return history.view(day, (), lambda *_: None)


def standings(history, day):
    return {one.anomaly.id: one.standing for one in view(history, day).anomalies}


def test_a_healthy_day_is_unbroken(tmp_path):
    (day,) = report_of(tmp_path, None, date=DAY)
    assert day.anomalies == ()
    for group in day.timeline.groups:
        assert spans(group.healthy) == [("07:10", "18:00")]
        assert group.silences == group.dues == ()
        assert [spans(line.heard) for line in group.lines] == [[("07:10", "18:00")]] * 2
    batches = day.timeline.groups[0].batches
    assert [(clock(b.start), b.messages, b.business_day, b.opened, b.closed) for b in batches] == [
        ("07:38", 20, DAY, True, True),
        ("17:35", 20, DAY + timedelta(1), True, True),
    ]


def test_each_fault_of_the_demo_is_in_its_lane(tmp_path):
    (day,) = report_of(tmp_path, "demo", date=DAY)
    one, two, three = day.timeline.groups
    assert [spans(line.downs) for line in one.lines] == [[], [("09:30", "09:40")]]
    assert spans(one.lines[1].heard) == [("07:10", "09:29"), ("09:40", "18:00")]
    assert [(mark.count, clock(mark.at)) for mark in two.marks if mark.kind == "gap"] == [(3, "07:40")]
    first, resent, _ = (batch for batch in two.batches if batch.kind == "base_price")
    assert (clock(resent.start), resent.messages - first.messages) == ("07:50", 3)
    assert [spans(group.silences) for group in (one, two, three)] == [[], [], [("11:59", "12:05")]]
    assert [mark.kind for mark in three.marks] == ["start", "malformed", "end"]


def test_a_batch_is_shown_as_the_rules_count_it(tmp_path):
    """The bonds' start bracket is lost, and their prices are still no second batch of stocks'."""
    (day,) = report_of(tmp_path, {"faults": [{"kind": "drop", "batch": "cb_base_price"}]}, date=DAY)
    morning = [one for one in day.timeline.groups[1].batches if clock(one.start) == "07:40"]
    assert [(one.kind, one.messages > 0, one.opened, one.closed) for one in morning] == [
        ("base_price", True, True, True),
        ("cb_base_price", True, False, True),
    ]


def test_a_batch_for_the_wrong_day_shows_that_day(tmp_path):
    (day,) = report_of(tmp_path, {"faults": [{"kind": "wrong_day", "tag": "MG"}]}, date=DAY)
    assert [one.business_day for one in day.timeline.groups[2].batches] == [DAY - timedelta(7)]


def test_the_outage_of_2020_is_a_silence_and_missed_batches(tmp_path):
    (day,) = report_of(tmp_path, "outage-2020-10-01")
    assert [spans(group.silences) for group in day.timeline.groups] == [[("07:00", "09:26")]] * 3
    dues = [(clock(due.at), due.missed) for due in day.timeline.groups[1].dues if due.kind == "base_price"]
    assert dues == [("07:40", True), ("17:37", True)]
    assert [(str(one.business_day), one.status) for one in day.verdicts] == [
        ("2020-10-01", "complete"),
        ("2020-10-02", "pending"),
    ]


def test_with_no_declared_groups_nothing_is_owed_before_it_is_heard(tmp_path):
    (day,) = report_of(tmp_path, "outage-2020-10-01", declared=False)
    assert [(group.silences, group.dues) for group in day.timeline.groups] == [((), ())] * 3


def test_a_change_is_on_the_evening_it_came_and_the_day_it_holds(tmp_path):
    scenario = {"days": 2, "market": {"new_listing": False}, "events": [{"kind": "delisting", "day": 2}]}
    days = report_of(tmp_path, scenario, date=DAY)
    assert [[change.change for change in day.changes] for day in days] == [["delisted"], ["delisted"]]
    assert [day.verdicts[0].business_day for day in days] == [DAY, DAY + timedelta(1)]


def test_the_highest_revision_wins_in_any_order():
    history, raised = History("f", 3), anomaly(AnomalyKind.SEQUENCE_GAP, DAY)
    history.add_anomaly(replace(raised, revision=2, status=AnomalyStatus.RESOLVED))
    history.add_anomaly(raised)
    assert standings(history, DAY) == {raised.id: "resolved"}


def test_entries_that_come_again_count_once():
    history = History("f", 3)
    history.add_entries(gaps(DAY, 2), FeedProfile())
    history.add_entries(gaps(DAY, 3), FeedProfile())
    assert [mark.count for mark in view(history, DAY).timeline.groups[0].marks] == [2, 2, 2]


def test_only_what_still_holds_is_carried_into_the_next_day():
    history, tomorrow = History("f", 3), DAY + timedelta(1)
    history.add_anomaly(anomaly(AnomalyKind.SEQUENCE_GAP, DAY, "today", business_day=DAY))
    history.add_anomaly(anomaly(AnomalyKind.SEQUENCE_GAP, DAY, "evening", business_day=tomorrow))
    history.add_anomaly(anomaly(AnomalyKind.LINE_DOWN, DAY))
    history.add_entries(gaps(tomorrow, 1), FeedProfile())
    carried = {"sequence_gap/evening": "open", "line_down/a": "open"}
    assert standings(history, tomorrow) == carried
    assert standings(history, DAY) == carried | {"sequence_gap/today": "lapsed"}


def test_old_days_go_but_a_line_that_is_still_down_stays():
    history, down = History("f", 2), anomaly(AnomalyKind.LINE_DOWN, DAY)
    history.add_anomaly(down)
    for later in range(1, 30):
        history.add_entries(gaps(DAY + timedelta(later), 1), FeedProfile())
    assert history.days == [date(2026, 2, 3), date(2026, 2, 4)]
    assert standings(history, date(2026, 2, 4)) == {down.id: "open"}
    history.add_anomaly(replace(down, revision=2, status=AnomalyStatus.RESOLVED, at=down.at + timedelta(28)))
    assert [standings(history, day) for day in history.days] == [{down.id: "resolved"}, {}]


def test_a_flood_is_cut_and_counted():
    history = History("f", 1)
    history.add_entries(gaps(DAY, MOST_IN_A_LANE + 50), FeedProfile())
    for number in range(MOST_ANOMALIES + 7):
        history.add_anomaly(anomaly(AnomalyKind.SEQUENCE_GAP, DAY, number))
    day = view(history, DAY)
    marks = day.timeline.groups[0].marks
    assert (len(marks), day.timeline.omitted) == (MOST_IN_A_LANE, 50)
    assert (marks[0].at, marks[-1].at) == (day.timeline.covered.start, day.timeline.covered.end)
    assert (len(day.anomalies), day.anomalies_omitted) == (MOST_ANOMALIES, 7)

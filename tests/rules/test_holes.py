"""A fact is ok when it is valid and no open hole could hold a newer message for it."""

from datetime import timedelta

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Rejoin, encode_marker
from flex_schemas.records import JournalRecord, Mode, Source
from flex_streams.rules import FeedRules
from flex_streams.rules.evidence import holes
from flex_streams.rules.trust.doubts import DayTrust
from tests.rules.edits import edit, opened
from tests.support.core import run_datagrams
from tests.support.tape import CODES, D1, D2, DECLARED, Tape, bp, ii, lc, ns, run, subject

X, Y = CODES[5], CODES[6]
PRODUCTION = "production = true\n" + DECLARED
STRICT = "[rules]\nstrict = true"


def day(group=1, codes=CODES, until="08:20", **keys):
    return Tape(group, **keys).open(D1, "07:35", until, end=False).morning(D1, codes=codes)


def night(**keys):
    return Tape(**keys).open(D1, "17:33").evening(D1, D2).open(D2, until="07:50", end=False)


def issue(played, code=X, on=D1):
    return played.issues[on, "XTKS", code]


def doubted(played, on=D1):
    return [code for (when, _, code), one in played.issues.items() if when == on and one.quality != "ok"]


def reasons(played, code=X, on=D1):
    return [(doubt.reason, doubt.tag) for doubt in issue(played, code, on).doubts]


def verdict(played, on=D1):
    return next(one for one in played.findings.verdicts if one.business_day == on)


def test_a_record_names_the_event_behind_each_tag_and_a_repeat_changes_nothing():
    played = run(day().update(D1, "08:00", X, 1100).update(D1, "08:05", X, 1100).batch(D1, "08:10", "MG", D1))
    events = {f"capture/{D1}/001/0/{one.sequence}": one for one in played.entries if hasattr(one, "frame")}
    origins = {tag: events[origin] for tag, origin in issue(played).origins.items()}
    assert {tag: one.frame[41:43].decode() for tag, one in origins.items()} == {
        t: t for t in ("II", "BP", "MG")
    }
    assert origins["BP"].received_ns == ns(D1, "08:00")
    assert (issue(played).revision, issue(played).doubts) == (4, ())


def test_a_doubt_names_its_tag_its_evidence_and_its_anomaly():
    played = run(day().update(D1, "08:00", X, 1100, lose="AB"))
    (gap,) = played.findings.raised
    said = "Group 001 lost messages on every line after 07:59:30."
    assert [(one.reason, one.tag, one.evidence, one.anomaly) for one in issue(played).doubts] == [
        ("lost", tag, said, gap.id) for tag in ("II", "BP")
    ]
    assert (verdict(played).reasons, verdict(played).anomalies) == ((said,), (gap.id,))


def test_a_newer_message_outranks_a_hole_for_its_own_fact_alone():
    tape = (
        day()
        .update(D1, "08:00", X, 1100, lose="AB")
        .batch(D1, "08:05", "II", D1)
        .update(D1, "08:10", X, 1100)
    )
    assert doubted(run(tape)) == [code for code in CODES if code != X]


def test_a_loss_of_routing_is_listed_but_decides_nothing():
    routing = Tape(2).open(D1, "07:35", "08:20", end=False).batch(D1, "07:41", "MG", D1)
    played = run(day(), routing.lose(D1, "08:00", "08:01"))
    assert (played.verdicts, doubted(played), reasons(played)) == (["complete"], [], [("lost", "MG")])
    assert issue(played).anomalies == ()


def test_an_update_lost_inside_a_batch_is_not_put_down_to_another_groups_issue():
    first = day(codes=CODES[:10]).update(D1, "07:40:00.085", X, 1400, lose="AB")
    second = Tape(2).open(D1, "07:35", "08:20", end=False).batch(D1, "07:38", "II", D1, codes=CODES[10:11])
    second.batch(D1, "07:40:05", "BP", D1, codes=CODES[10:11])
    for until in ("07:40:03", "08:10"):
        assert issue(run(first, second, until=ns(D1, until))).quality == "suspect"
    assert issue(run(first, second), CODES[10]).quality == "ok"


def test_a_loss_in_a_small_batch_outlasts_any_number_of_others():
    tape = day().batch(D1, "07:45", "BP", D1, 1400, codes=[X], lose=[X])
    for minute in range(20):
        tape.batch(D1, f"07:{minute // 2 + 50}:{minute % 2 * 10 + 10}", "BP", D1, codes=[Y])
    assert (issue(run(tape)).quality, run(tape).verdicts) == ("suspect", ["damaged"])


def test_a_limit_on_holes_widens_one_and_drops_none(monkeypatch):
    monkeypatch.setattr(holes, "MOST_OF_A_CAUSE", 2)
    monkeypatch.setattr(holes, "MOST_RANGES", 2)
    tape = day()
    for minute in range(5):
        tape.update(D1, f"07:5{minute}", X, 1100 + minute, delay=600 + 120 * (minute == 4))
    tape.batch(D1, "07:53:40", "II", D1).batch(D1, "07:53:50", "BP", D1)
    assert doubted(run(tape, until=ns(D1, "08:05"))) == CODES
    assert (doubted(run(tape)), issue(run(tape)).base_price) == ([], 1104)


def test_a_list_lost_inside_the_prices_is_not_healed_by_prices():
    tape = (
        day()
        .add(ns(D1, "07:40:00.055"), 401, ii(X, D1, 0), subject(X), lose="AB")
        .batch(D1, "07:50", "BP", D1)
    )
    assert (reasons(run(tape)), run(tape).verdicts) == ([("lost", "II")], ["damaged"])
    assert run(tape.batch(D1, "07:55", "II", D1)).verdicts == ["complete"]


def test_a_lost_new_listing_keeps_the_day_damaged_until_a_whole_list_comes():
    tape = Tape().open(D1, "07:35", "08:20", end=False).batch(D1, "07:38", "II", D1, lose=[X])
    tape.batch(D1, "07:40", "BP", D1, codes=[code for code in CODES if code != X])
    tape.batch(D1, "07:45", "II", D1, codes=[code for code in CODES if code != X])
    assert (doubted(run(tape)), run(tape).verdicts) == ([], ["damaged"])
    assert run(tape.batch(D1, "07:50", "II", D1).batch(D1, "07:52", "BP", D1)).verdicts == ["complete"]


def test_an_undeclared_group_may_carry_anything_until_it_shows_what_it_is_for():
    idle = Tape(2).open(D1, "07:35", "08:20", end=False).update(D1, "08:00", X, 1400, lose="AB")
    assert doubted(run(day(), idle)) == CODES
    assert doubted(run(day(), idle, settings="[[groups]]\nnumber = 2\ncarries = []")) == []
    assert doubted(run(day(), idle.add(ns(D1, "08:05"), 100, b"NO      14    1    1"))) == CODES
    assert doubted(run(day(), idle.add(ns(D1, "08:05:01"), 100, b"NO      14    1    1"))) == []


@pytest.mark.parametrize("omitted", [1, 10, 19])
def test_the_morning_doubts_each_evening_price_that_it_omits(omitted):
    played = run(night().batch(D2, "07:38", "II", D2).batch(D2, "07:40", "BP", D2, 1100, CODES[omitted:]))
    assert (doubted(played, D2), reasons(played, CODES[0], D2)) == (CODES[:omitted], [("omitted", "BP")])
    assert verdict(played, D2).status == ("damaged" if omitted > 10 else "complete")


def test_one_lost_message_is_not_the_cause_of_two_missing_prices():
    tape = Tape().open(D1, "07:35", "08:20", end=False).batch(D1, "07:38", "II", D1)
    played = run(tape.batch(D1, "07:40", "BP", D1, codes=CODES[:-1], lose=[X]))
    assert played.kinds == ["sequence_gap", "issue_incomplete", "issue_incomplete"]
    assert "too few messages are known to be lost" in played.findings.raised[1].message


def test_a_short_list_delists_nothing_that_the_prices_still_have():
    tape = day().batch(D1, "17:35", "II", D2, codes=CODES[:-2])
    assert run(tape.open(D1, "17:30"), until=ns(D1, "17:36:59")).changes == []
    changes = run(tape.batch(D1, "17:37", "BP", D2, codes=CODES[:-1])).changes
    assert [(change.code, change.change) for change in changes] == [(CODES[-1], "delisted")]


def test_a_message_under_a_test_flag_doubts_its_own_issue_if_it_differs():
    tape = day().update(D1, "08:00:40", X, 1400).update(D1, "08:00:50", Y, 1000).flag_test(D1, "08:00:30")
    played = run(tape, settings=PRODUCTION)
    assert (doubted(played), reasons(played), played.verdicts) == ([X], [("set_aside", "BP")], ["pending"])
    assert (issue(played).base_price, issue(played).anomalies) == (1000, (played.findings.raised[0].id,))
    assert run(tape.update(D1, "08:10", X, 1400), settings=PRODUCTION).verdicts == ["complete"]


def test_a_test_of_a_new_issue_makes_no_record_and_a_later_list_ends_the_doubt():
    tape = day().update(D1, "08:00:40", "9999", 1400).flag_test(D1, "08:00:30")
    played = run(tape, settings=PRODUCTION)
    assert (len(played.issues), played.verdicts) == (len(CODES), ["pending"])
    assert run(tape.batch(D1, "08:10", "BP", D1), settings=PRODUCTION).verdicts == ["complete"]


def test_what_follows_a_lost_test_flag_is_doubted_once_the_flag_shows():
    tape = (
        day()
        .update(D1, "08:00:40", X, 1400)
        .flag_test(D1, "08:00:30", "08:01:30")
        .lose(D1, "08:00", "08:00:35")
    )
    played = run(tape.batch(D1, "08:10", "II", D1), settings=PRODUCTION)
    assert reasons(played) == [("set_aside", "BP")]


def test_a_message_for_a_wrong_day_doubts_the_day_that_was_due():
    tape = day().add(ns(D1, "08:00"), 401, bp(D1 - timedelta(7), 1400), subject(X))
    played = run(tape)
    assert (doubted(played), reasons(played), played.kinds) == (
        [X],
        [("wrong_day", "BP")],
        ["wrong_business_day"],
    )
    assert doubted(run(tape.update(D1, "08:10", X, 1400))) == []


def away(tape, start, until, *, overflow=False, stop="08:19"):
    return run_datagrams(tape.heard_with_outage(ns(D1, start), ns(D1, until), overflow, ns(D1, stop)))


@pytest.mark.parametrize("overflow", [False, True])
def test_a_deaf_host_doubts_everything_until_a_number_shows_no_loss(overflow):
    during = away(day(), "08:00:35", "08:00:50", overflow=overflow, stop="08:01:20")
    after = away(day(), "08:00:35", "08:00:50", overflow=overflow)
    assert (doubted(during), reasons(during)[0], during.verdicts) == (CODES, ("unheard", "II"), ["pending"])
    assert (doubted(after), after.verdicts) == ([], ["complete"])


@pytest.mark.parametrize("overflow", [False, True])
def test_no_number_vouches_for_an_unnumbered_update_that_a_deaf_host_missed(overflow):
    tape = day(blank="issue").update(D1, "08:00:40", X, 1400)
    played = away(tape, "08:00:35", "08:00:50", overflow=overflow)
    assert (doubted(played), played.verdicts) == (CODES, ["pending"])
    tape.batch(D1, "08:10", "II", D1).batch(D1, "08:11", "BP", D1, 1400)
    assert away(tape, "08:00:35", "08:00:50", overflow=overflow).verdicts == ["complete"]


def test_no_number_vouches_across_a_restart_for_what_the_bridge_missed():
    tape = day().update(D1, "08:00:40", X, 1400).add(ns(D1, "08:00:55"), 900, lc(b"1"), restart=True)
    played = away(tape, "08:00:35", "08:00:50")
    assert (doubted(played), played.kinds, played.verdicts) == (CODES, ["sequence_reset"], ["pending"])
    tape.batch(D1, "08:10", "II", D1).batch(D1, "08:11", "BP", D1, 1400)
    assert away(tape, "08:00:35", "08:00:50").resolved == ["sequence_reset"]


def test_a_group_that_sends_again_after_its_end_may_have_done_so_while_we_were_away():
    tape = day(blank="issue").add(ns(D1, "08:00:35"), 900, lc(b"2")).add(ns(D1, "08:01:00"), 900, lc(b"1"))
    assert doubted(away(tape, "08:00:40", "08:00:50", stop="08:00:59")) == []
    assert doubted(away(tape, "08:00:40", "08:00:50")) == CODES


def test_a_restart_is_mentioned_and_in_strict_mode_is_a_hole():
    tape = day().add(ns(D1, "08:00"), 900, lc(b"1"), restart=True)
    usual, strict = run(tape), run(tape, settings=STRICT)
    assert (usual.verdicts, "restarted after 07:59:30" in verdict(usual).reasons[1]) == (["complete"], True)
    assert (strict.verdicts, doubted(strict)) == (["pending"], CODES)
    resent = run(tape.batch(D1, "08:10", "II", D1).batch(D1, "08:11", "BP", D1), settings=STRICT)
    assert (resent.verdicts, len(verdict(resent).reasons)) == (["complete"], 1)


def test_in_strict_mode_no_hole_is_narrowed():
    tape = Tape().open(D1, "07:35", "08:20", end=False).morning(D1, lose=[X])
    assert (doubted(run(tape)), doubted(run(tape, settings=STRICT))) == ([X], CODES)


@pytest.mark.parametrize("lines", ["AB", "B"])
def test_a_repeated_start_is_no_restart(lines):
    heard = sorted(day().datagrams())
    again = [one._replace(time_ns=one.time_ns + 1500 * 10**9) for one in heard[2 - len(lines) : 2]]
    played = run_datagrams(sorted(heard + again))
    assert (played.kinds, played.verdicts) == ([], ["complete"])


@pytest.mark.parametrize("at", ["07:38:00.050", "07:38:30", "07:39", "07:39:30", "07:40:00.050"])
@pytest.mark.parametrize("line", [0, 1])
def test_a_copy_200_seconds_late_around_a_restart_harms_nothing(at, line):
    heard = sorted(day().add(ns(D1, "07:39"), 900, lc(b"1"), restart=True).datagrams())
    index = next(n for n, one in enumerate(heard) if one.time_ns == ns(D1, at)) + line
    heard[index] = heard[index]._replace(time_ns=heard[index].time_ns + 200 * 10**9)
    played = run_datagrams(sorted(heard))
    assert (played.kinds, played.verdicts, doubted(played)) == (["sequence_reset"], ["complete"], [])


@pytest.mark.parametrize("lag", [0.3, 5, 30, 200])
def test_with_no_numbers_a_slow_lines_older_price_does_not_win_unnoticed(lag):
    tape = day(blank="issue", lag=lag).update(D1, "08:00", X, 1100, lose="A")
    tape.update(D1, "08:00:00.1", X, 1200, lose="B")
    played = run(tape, until=ns(D1, "08:19"))
    assert (doubted(played), reasons(played), "line_mismatch" in played.kinds) == (
        [X],
        [("disputed", "BP")],
        True,
    )


def test_with_no_numbers_lines_that_take_turns_to_be_first_raise_nothing():
    tape = day(blank="issue").update(D1, "08:00", X, 1100).update(D1, "08:00:10", X, 1200)
    heard = sorted(tape.datagrams())
    slow = next(n for n, one in enumerate(heard) if one.time_ns == ns(D1, "08:00:10"))
    heard[slow] = heard[slow]._replace(time_ns=heard[slow].time_ns + 5 * 10**6)
    played = run_datagrams(sorted(heard))
    assert (played.kinds, doubted(played), issue(played).base_price) == ([], [], 1200)


def test_a_missing_communication_end_does_not_damage_the_next_day():
    tape = Tape().open(D1, "17:33", end=False).evening(D1, D2).open(D2, until="07:50", end=False)
    assert verdict(run(tape), D2).status == "pending"
    assert verdict(run(tape.morning(D2)), D2).status == "complete"


def test_a_group_that_does_not_start_doubts_the_evening_until_its_first_number():
    tape = Tape().open(D1, "17:33").evening(D1, D2).open(D2, "07:20", "07:30", end=False)
    other = Tape(2).open(D2, until="07:30", end=False)
    settings = DECLARED + "\n[[groups]]\nnumber = 2\ncarries = []"
    early = run(tape, other, settings=settings, until=ns(D2, "07:15"))
    assert (doubted(early, D2), issue(early, on=D2).anomalies) == (CODES, (early.findings.raised[-1].id,))
    assert doubted(run(tape, other, settings=settings), D2) == []


def test_a_copy_that_cannot_be_read_after_its_gap_is_the_same_loss():
    played = run(day(lines="A").update(D1, "08:00", X, 1100, delay=35, A=lambda frame: frame[:64]))
    assert (played.kinds, played.resolved) == (["sequence_gap"], [])
    assert "could not be read" in played.findings.raised[0].consequences[0]


@pytest.mark.parametrize("resumes", ["07:42", "07:45:30"])
def test_journal_records_lost_across_midnight_are_a_hole(resumes):
    played = run(night().morning(D2, 1100).update(D2, "07:46", Y, 1200))
    kept = [one for one in played.entries if not ns(D2, "00:00") <= one.at * 10**6 < ns(D2, resumes)]
    rules = FeedRules("f")
    for entry in kept:
        rules.apply(JournalRecord("f", Source.LIVE, Mode.REAL, "w", "{}", (entry,)))
    outputs = rules.drain()
    assert [(one.kind, one.severity) for one in outputs.anomalies if one.revision == 1] == [
        ("malformed_message", "critical")
    ]
    assert {one.quality for one in outputs.issues if one.business_day == D2} == {"suspect"}
    assert rules.status().verdict().status == "damaged"


def test_the_journals_lost_start_may_have_held_a_group_that_was_never_seen():
    early = Tape(2).open(D1, "07:20", "08:20", end=False).batch(D1, "07:25", "II", D1, codes=CODES[10:])
    early.batch(D1, "07:26", "BP", D1, codes=CODES[10:]).update(D1, "07:50", CODES[10], 1100)
    played, rules = run(day(codes=CODES[:10]), early), FeedRules("f")
    rules.fold(
        [one for one in played.entries if one.at * 10**6 > ns(D1, "07:30")], played.profile, Source.LIVE
    )
    assert (rules.status().verdict().status, rules.status().verdict().issue_count) == ("damaged", 11)


def test_a_batch_with_an_update_inside_it_is_not_narrowed():
    tape = Tape().open(D1, "07:35", "08:20", end=False).batch(D1, "07:38", "II", D1, lose=[X])
    tape.add(ns(D1, "07:38:00.025"), 401, ii(X, D1, 0), subject(X)).batch(D1, "07:40", "BP", D1)
    assert X in doubted(run(tape))


def test_with_no_numbers_another_message_is_not_taken_for_a_damaged_ones_copy():
    tape = day(blank="issue").update(D1, "08:00", Y, 1100, lose="A")
    played = run(tape.update(D1, "08:00:01", X, 1400, lose="B", A=lambda frame: frame[:80]))
    assert (doubted(played), played.kinds, played.resolved) == (CODES, ["malformed_message"], [])
    covered = run(day(blank="issue").update(D1, "08:00", X, 1400, A=lambda frame: frame[:80]))
    assert (doubted(covered), covered.resolved) == ([], ["malformed_message"])


def test_with_no_numbers_a_price_may_return_to_what_it_was():
    tape = (
        day(blank="issue")
        .update(D1, "08:00", X, 1100)
        .update(D1, "08:02", X, 1200)
        .update(D1, "08:04", X, 1100)
    )
    assert (run(tape).kinds, doubted(run(tape)), issue(run(tape)).base_price) == ([], [], 1100)


def test_what_a_feed_took_as_a_test_is_doubted_once_it_is_a_production_feed():
    played = run(day().flag_test(D1, "07:37:30", "07:39:30").update(D1, "07:39:40", X, 1400))
    cut = sum(one.at * 10**6 < ns(D1, "07:39:50") for one in played.entries)
    rules = FeedRules("f")
    rules.fold(played.entries[:cut], played.profile, Source.LIVE)
    rules.fold(played.entries[cut:], run(day(), settings=PRODUCTION).profile, Source.LIVE)
    assert {one.quality for one in rules.drain().issues} == {"suspect"}


def test_a_group_that_has_gone_is_forgotten():
    third = D2 + timedelta(1)
    tape = Tape().open(D1).morning(D1, codes=CODES[:10]).open(D2).open(third, until="08:20", end=False)
    heard = tape.morning(third).heard_with_outage(
        ns(third, "08:00:35"), ns(third, "08:00:50"), False, 1 << 62
    )
    played = run_datagrams(sorted([*Tape(2).open(D1).morning(D1, codes=CODES[10:]).datagrams(), *heard]))
    assert (verdict(played, third).status, doubted(played, third)) == ("complete", [])


def test_a_datagram_stamped_days_ahead_stops_nothing():
    heard = sorted(day().update(D1, "08:00", X, 1400).datagrams())
    heard[-50] = heard[-50]._replace(time_ns=heard[-50].time_ns + 2 * 86_400 * 10**9)
    assert "wrong_business_day" in run_datagrams(heard).kinds


def test_a_flood_of_gaps_in_a_batch_does_not_grade_every_issue_for_each(monkeypatch):
    codes, graded, grade = [str(code) for code in range(2000, 2300)], [], DayTrust.grade
    monkeypatch.setattr(DayTrust, "grade", lambda *given: graded.append(1) or grade(*given))
    played = run(Tape().open(D1, "07:35", "07:45", end=False).morning(D1, codes=codes, lose=codes[::2]))
    assert (doubted(played), len(graded) < 20 * len(codes)) == (codes[::2], True)


def test_no_number_proves_away_an_unnumbered_message_that_no_line_could_read():
    cut = dict.fromkeys("AB", lambda frame: frame[:80])
    played = run(day(blank="issue").update(D1, "08:00", X, 1400, **cut))
    assert (doubted(played), played.verdicts) == (CODES, ["damaged"])


@pytest.mark.parametrize("restart", [True, False])
def test_an_outdated_message_in_a_gap_is_a_doubt_until_a_number_shows_that_it_was_no_restart(restart):
    tape = Tape().open(D1, "07:00", "08:20", end=False).morning(D1)
    if restart:
        tape.lose(D1, "07:00", "07:00:01").update(D1, "08:00", X, 1400, restart=True)
    else:
        tape.update(D1, "07:30", X, 1400, delay=1800)
    heard = [
        Datagram(ns(D1, "06:50"), CLOCK_ADDRESS, 51000, encode_marker(Rejoin())),
        *sorted(tape.datagrams()),
    ]
    soon = run_datagrams([one for one in heard if one.time_ns < ns(D1, "08:00:20")])
    assert (issue(soon).base_price, issue(soon).quality, soon.verdicts) == (1000, "suspect", ["pending"])
    assert "may have restarted" in verdict(soon).reasons[0]
    later = run_datagrams(heard)
    assert (doubted(later), later.verdicts) == ((CODES, ["pending"]) if restart else ([], ["complete"]))


@pytest.mark.parametrize("delay", [0, 300])
def test_a_partial_list_is_no_whole_one_for_being_filled_after_another(delay):
    tape = day().add(ns(D1, "08:00"), 401, ii("9999", D1, 0), subject("9999"), lose="AB")
    tape.batch(D1, "08:05", "II", D1, codes=[X, Y])
    edit(tape, "08:05:00.01", delay=delay)
    tape.batch(D1, "08:06", "II", D1, codes=[code for code in CODES if code != Y])
    assert run(tape.batch(D1, "08:08", "BP", D1)).verdicts == ["damaged"]


@pytest.mark.parametrize(
    ("quotes", "expected"),
    [
        pytest.param(["07:59:10", "07:59:11"], [], id="two before a health check"),
        pytest.param(["07:59:10"], CODES, id="one may be a damaged message of ours"),
        pytest.param(["08:00:01", "08:00:02"], CODES, id="those beside a loss do not excuse it"),
    ],
)
def test_a_loss_on_an_undeclared_group_doubts_all_unless_it_has_shown_another_service(quotes, expected):
    other = opened(51).update(D1, "08:00:10", X, 1100, lose="AB")
    for when in quotes:
        other.add(ns(D1, when), 100, b"NO      14    1    1")
    played = run(day(), other)
    assert (played.kinds, doubted(played)) == (["sequence_gap"], expected)


@pytest.mark.parametrize("start", ["00:00", "07:20"], ids=["its start", "its middle"])
def test_numbers_that_the_journal_lost_are_no_sign_of_another_service(start):
    other = Tape(51).open(D1, "07:10", "08:20", end=False).update(D1, "08:00:10", X, 1100, lose="AB")
    played, rules = run(day(), other), FeedRules("f")
    for entry in played.entries:
        if not ns(D1, start) <= entry.at * 10**6 < ns(D1, "07:30"):
            rules.apply(JournalRecord("f", Source.LIVE, Mode.REAL, "w", played.profile.to_json(), (entry,)))
    (doubts,) = [one.doubts for one in rules.drain().issues if one.code == X]
    assert any(one.anomaly.startswith("sequence_gap/051/") for one in doubts if one.anomaly), doubts


def test_a_groups_first_number_is_no_sign_of_another_service():
    other = Tape(51).open(D1, "07:10", "08:20", end=False).update(D1, "08:00:10", X, 1100, lose="AB")
    other.lose(D1, "07:09", "07:30")
    anomalies = [one.anomaly or "" for one in issue(run(day(), other)).doubts]
    assert any(one.startswith("sequence_gap/051/") for one in anomalies), anomalies

"""The manual's recipes for a new anomaly and a new tag, each followed on a copy of the source."""

from tests.support.made_up_tag import Source, with_made_up_tag, zz
from tests.support.tape import CODES, D1, Tape, ns, run, subject

X = CODES[5]
ALARM = """

class RoundPrice(Alarm):
    kind, severity = AnomalyKind.ROUND_PRICE, Severity.INFO
    watches = tuple(BY_BODY)

    def on_message(self, message: Message) -> None:
        if message.issue and getattr(message.body, "base_price", None) == 2000:
            self.open(message.issue.key, message.place, "It costs 2,000 yen.")
        elif message.issue:
            self.resolve(message.issue.key, "It no longer does.")


class UnknownValue("""


def morning():
    return Tape().open(D1, "07:35", "08:20", end=False).morning(D1)


def the_new_kind_is_raised_and_resolved():
    from flex_streams.rules import SEVERITIES

    played = run(morning().update(D1, "08:00", X, 2000, 1500, 2500).update(D1, "08:05", X, 1100))
    assert played.kinds == played.resolved == ["round_price"]
    assert SEVERITIES["round_price"] == played.findings.raised[0].severity == "info"


def test_an_anomaly_is_one_class_and_its_symbol(tmp_path):
    source = Source(tmp_path)
    last = "    BRIDGE_SILENT = auto()\n"
    source.edit("flex_schemas/records/_anomaly.py", last, f"{last}    ROUND_PRICE = auto()\n")
    source.edit("flex_streams/rules/alarms/content.py", "\n\nclass UnknownValue(", ALARM)
    source.make_schemas()
    source.run(the_new_kind_is_raised_and_resolved)


def the_new_tags_loss_is_doubted():
    lots = Tape(2).open(D1, "07:35", "08:20", end=False)
    for code in CODES:
        lots.add(ns(D1, "07:45"), 401, zz(D1), subject(code))
    played = run(morning(), lots)
    issue = played.issues[D1, "XTKS", X]
    assert (issue.lot_size, issue.quality, "ZZ" in issue.origins, played.verdicts) == (
        100,
        "ok",
        True,
        ["complete"],
    )
    played = run(morning(), lots.add(ns(D1, "08:00"), 401, zz(D1, 10), subject(X), lose="AB"))
    issue = played.issues[D1, "XTKS", X]
    assert (issue.quality, [one.tag for one in issue.doubts], played.verdicts) == (
        "suspect",
        ["ZZ"],
        ["damaged"],
    )
    issue = run(morning(), lots.add(ns(D1, "08:10"), 401, zz(D1, 10), subject(X))).issues[D1, "XTKS", X]
    assert (issue.lot_size, issue.quality) == (10, "ok")


def test_a_tag_is_its_layout_its_record_and_one_row(tmp_path):
    source = with_made_up_tag(tmp_path)
    last = '\n\n    @property\n    def key(self) -> str:\n        """Its Kafka key: `prod/XTKS/7203/'
    field = '\n    lot_size: Annotated[int | None, doc("Shares in a lot.")] = None'
    source.edit("flex_schemas/records/_issue.py", last, field + last)
    row = '    Tag("ZZ", needed=True, fields=("lot_size",)),\n'
    source.edit("flex_streams/rules/_tags.py", "TAGS = (\n", "TAGS = (\n" + row)
    source.make_schemas()
    source.run(the_new_tags_loss_is_doubted)

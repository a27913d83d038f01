"""`flexbus` in this process, and the incident that most of these tests look into."""

import json

import pytest

from flexbus import cli

A, B = "239.255.10.2:51000", "239.255.20.2:51000"
#: Line A is down through the price batch, in which B loses Toyota's price. The lines disagree in the evening.
INCIDENT = {
    "date": "2026-01-06",
    "seed": 1,
    "market": {"size": 30},
    "events": [{"kind": "resend", "at": "08:20"}, {"kind": "base_price", "code": "7203", "at": "10:00"}],
    "faults": [
        {"kind": "line_down", "group": 2, "line": "A", "at": "07:39:30", "until": "07:40:30"},
        {"kind": "drop", "line": "B", "tag": "BP", "code": "7203"},
        {"kind": "corrupt", "line": "A", "tag": "II", "code": "7203"},
        {"kind": "mismatch", "tag": "BP", "code": "7203", "at": "17:00"},
    ],
}


class Commands:
    """A question about the `incident` is put once, and its answer is shared."""

    def __init__(self, capsys, incident, answers):
        self._capsys, self._incident, self._answers = capsys, incident, answers

    def run(self, *arguments):
        with pytest.raises(SystemExit) as ended:
            cli.main(list(map(str, arguments)))
        return ended.value.code, *self._capsys.readouterr()

    def text(self, *arguments):
        status, out, err = self.run(*arguments)
        assert status == 0, err
        return out

    def explain(self, *arguments, only=None, shared=True):
        answers = self._answers if shared and arguments[0] == self._incident else {}
        if (question := tuple(map(str, arguments))) not in answers:
            answers[question] = self.text("explain", *question, "--json")
        lines = map(json.loads, answers[question].splitlines())
        return [line for line in lines if only in (None, line["type"])]

    def error(self, *arguments):
        status, _, err = self.run(*arguments)
        assert status == 2, err
        return err

"""One feed's issues for one business day, searchable. Records are decoded only once they are wanted."""

from itertools import islice
from typing import NamedTuple

from flex_schemas.records import Exchange, Issue, Quality
from flex_schemas.text import fold
from flex_streams._lookup import feed_code, squeezed
from flex_streams.client._latest import Latest
from flex_streams.kafka import Serde, Topic, UndecodableRecord


class _Terms(NamedTuple):
    code: str
    isin: str
    name: str
    regional: bool
    quality: Quality


class Shelf:
    """Its keys are such as `XTKS/7203`."""

    def __init__(self, serde: Serde) -> None:
        self.undecodable: set[str] = set()
        self._latest: Latest[Issue] = Latest(serde, Topic.ISSUES, backlog=8, ordered=False)
        self._terms: dict[str, _Terms] = {}
        self._unindexed: set[str] = set()

    def put(self, key: str, value: bytes | None) -> None:
        self._latest.put(key, value)
        self._terms.pop(key, None)
        self._unindexed.add(key)

    def get(self, key: str) -> Issue | None:
        try:
            issue = self._latest.get(key)
        except UndecodableRecord:
            self.undecodable.add(key)
            return None
        self.undecodable.discard(key)
        return issue

    def index(self, most: int | None = None) -> bool:
        """Get some of the changed issues ready for searching. False if there were none."""
        keys = list(islice(self._unindexed, most))
        for key in keys:
            if issue := self.get(key):
                self._terms[key] = _Terms(
                    fold(issue.code),
                    fold(issue.isin or issue.national_code or ""),
                    squeezed(issue.name or ""),
                    issue.exchange is not Exchange.XTKS,
                    issue.quality,
                )
            self._unindexed.discard(key)
        return bool(keys)

    def search(self, text: str, quality: Quality | None = None) -> list[str]:
        """The keys that match: the very code first, then beginnings, then names that hold the text."""
        self.index()
        wanted, code = squeezed(text), fold(feed_code(text))
        ranked = []
        for key, terms in self._terms.items():
            if quality not in (None, terms.quality):
                continue
            if not wanted or code == terms.code or wanted in (terms.isin, key.lower()):
                rank = 0
            elif terms.code.startswith(wanted) or terms.name.startswith(wanted):
                rank = 1
            elif wanted in terms.name or terms.isin.startswith(wanted):
                rank = 2
            else:
                continue
            ranked.append((rank, terms.code, terms.regional, key))
        return [key for *_, key in sorted(ranked)]

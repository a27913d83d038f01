"""One feed's issues for one business day, searchable. Records are decoded only once they are wanted."""

import re
from collections.abc import Container
from itertools import islice
from typing import NamedTuple

from flex_schemas.records import Exchange, Issue, Quality
from flex_schemas.text import fold
from flex_streams._lookup import feed_code, squeezed
from flex_streams.client._latest import Latest
from flex_streams.kafka import Serde, Topic, UndecodableRecord

#: Words of companies' names that the exchange writes as initials, in the form that is compared.
_INITIALS = {"hd": "ホールディングス?", "fg": "フィナンシャル・?グループ", "g": "グループ"}
_SIGN_LENGTH = 2


class _Terms(NamedTuple):
    code: str
    isin: str
    name: str
    #: The name without a sign such as `M-`.
    short_name: str
    regional: bool
    quality: Quality


class Shelf:
    """Its keys are such as `XTKS/7203`."""

    def __init__(self, serde: Serde) -> None:
        self.undecodable: set[str] = set()
        self.latest: Latest[Issue] = Latest(serde, Topic.ISSUES, backlog=8, ordered=False)
        self._terms: dict[str, _Terms] = {}
        self._unindexed: set[str] = set()

    def put(self, key: str, value: bytes | None) -> None:
        self.latest.put(key, value)
        self._terms.pop(key, None)
        self._unindexed.add(key)

    def get(self, key: str) -> Issue | None:
        try:
            issue = self.latest.get(key)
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
                name = squeezed(issue.name or "")
                self._terms[key] = _Terms(
                    fold(issue.code),
                    fold(issue.isin or issue.national_code or ""),
                    name,
                    name[_SIGN_LENGTH:] if issue.name_sign else name,
                    issue.exchange is not Exchange.XTKS,
                    issue.quality,
                )
            self._unindexed.discard(key)
        return bool(keys)

    def search(self, text: str, qualities: Container[Quality]) -> list[str]:
        """The keys that match: the very code, beginnings, names that hold the text, names cut from it."""
        self.index()
        wanted, code = squeezed(text), fold(feed_code(text))
        spellings = {wanted, _with_initials(wanted)}
        letters = set().union(*spellings)
        ranked: list[tuple[float, str, bool, str]] = []
        for key, terms in self._terms.items():
            if terms.quality not in qualities:
                continue
            if not wanted or code == terms.code or wanted in (terms.isin, key.lower()):
                rank = 0.0
            elif terms.code.startswith(wanted) or terms.name.startswith(wanted):
                rank = 1
            elif wanted in terms.name or terms.isin.startswith(wanted):
                rank = 2
            elif terms.short_name[:1] in letters and any(
                _is_cut_from(terms.short_name, full) for full in spellings
            ):
                rank = 2 + 1 / len(terms.short_name)  # the more of the text it keeps, the likelier
            else:
                continue
            ranked.append((rank, terms.code, terms.regional, key))
        return [key for *_, key in sorted(ranked)]


def _with_initials(name: str) -> str:
    for initials, word in _INITIALS.items():
        name = re.sub(word, initials, name)
    return name


def _is_cut_from(short: str, full: str) -> bool:
    """The feed has only short names: トヨタ自 for トヨタ自動車, ファストリ for ファーストリテイリング."""
    if len(short) < 2:
        return False
    if short.isascii():  # a few Latin letters come in order in almost any text
        return full.startswith(short)
    rest = iter(full)
    return short in full or (short[0] == full[0] and all(letter in rest for letter in short))

"""Each business day's issues, kept in pages so that a checkpoint writes only what changed."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date

from flex_schemas.records import Quality
from flex_streams.rules._state import BookHead, IssueState, Page

MOST_ISSUES = 100_000
MOST_LIVE_DAYS = 8

# Issues fill pages in order of arrival. Batches repeat that order, so a run of them touches few pages.
_PAGE_SIZE = 256


class Book:
    """One business day."""

    def __init__(self, head: BookHead, pages: list[Page]) -> None:
        self.head = head
        self.day = head.business_day
        self.pages = pages
        self.issues = {issue.key: issue for page in pages for issue in page.issues}
        self.qualities: Counter[Quality] = Counter(issue.quality for issue in self.issues.values())
        self.unsaved: set[int] = set()
        self.unsent: dict[str, IssueState] = {}

    def add(self, key: str) -> IssueState:
        if not self.pages or len(self.pages[-1].issues) >= _PAGE_SIZE:
            self.pages.append(Page())
            self.head.pages += 1
        issue = self.issues[key] = IssueState(sys.intern(key), len(self.pages) - 1)
        self.pages[-1].issues.append(issue)
        self.qualities[issue.quality] += 1
        return issue

    def keys(self) -> list[str]:
        return [*self.issues, *(key for page in self.pages for key in page.keys)]

    def retire(self) -> None:
        self.pages = [Page(keys=[issue.key for issue in page.issues]) for page in self.pages]
        self.issues = {}
        self.head.retired = True
        self.unsaved = set(range(len(self.pages)))

    def page_name(self, number: int) -> str:
        return f"{self.day}/{number}"


class Books:
    def __init__(self, heads: list[BookHead], read_page: Callable[[str], Page]) -> None:
        self._heads = heads
        self._books = {
            head.business_day: Book(head, [read_page(f"{head.business_day}/{n}") for n in range(head.pages)])
            for head in heads
        }
        self._deleted: list[str] = []
        self._earlier: dict[date, list[Book]] = {}

    def __iter__(self) -> Iterator[Book]:
        return iter([self._books[day] for day in sorted(self._books)])

    def get(self, day: date) -> Book | None:
        return self._books.get(day)

    def live(self) -> list[Book]:
        return [book for book in self if not book.head.retired]

    def earlier(self, day: date) -> list[Book]:
        """The days before that can be compared with, latest first."""
        if day not in self._earlier:
            self._earlier[day] = [book for book in self.live() if book.day < day and book.head.timely][::-1]
        return self._earlier[day]

    def forget_comparisons(self) -> None:
        """Call after a day becomes timely or retires."""
        self._earlier.clear()

    def create(self, day: date, now: int) -> Book:
        book = self._books[day] = Book(BookHead(day, now), [])
        self._heads.append(book.head)
        return book

    def delete(self, book: Book) -> None:
        del self._books[book.day]
        self._heads.remove(book.head)
        self._deleted += map(book.page_name, range(len(book.pages)))

    def take_unsaved(self) -> dict[str, Page | None]:
        """The pages changed since the last call, by name. None for one that is deleted."""
        pages: dict[str, Page | None] = dict.fromkeys(self._deleted)
        self._deleted = []
        for book in self:
            pages |= {book.page_name(number): book.pages[number] for number in sorted(book.unsaved)}
            book.unsaved.clear()
        return pages

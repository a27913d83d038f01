"""The truth: the exchange's last word on each fact, and which words no receiver could know that it lacks.

It reads only what was sent and delivered. The cases are those of "What cannot be seen" in the manual.
"""

from bisect import bisect_right
from collections import defaultdict

from tests.judge.network import ALTERED
from tests.judge.plan import DAY, LAYOUTS, SECOND

NEVER = 1 << 62
#: The longest that a frame waits behind a missing one, and then for the other line to confirm a restart.
WAIT = 1000 + 1
HEADER = 21
QUIET = 90 * SECOND
#: Lines and groups that are further apart than this cannot be put in order by arrival.
REORDER = 2 * SECOND


class Model:
    def __init__(self, plan, messages, network):
        self.plan, self.network = plan, network
        self.words, self.stream, self.copies = defaultdict(list), defaultdict(list), defaultdict(list)
        for sent in messages:
            self.stream[sent.group].append(sent)
            if sent.fact:
                self.words[sent.fact].append(sent)
        self.arrival, self.heard = defaultdict(lambda: NEVER), defaultdict(list)
        for copy in sorted(network.copies, key=lambda copy: copy.at):
            self.copies[copy.sent].append(copy)
            heard = self.heard[copy.sent.group]
            # Only the settings, or a header that day, say which group an address belongs to.
            if plan.declared or len(copy.payload) >= HEADER or (heard and heard[-1] // DAY == copy.at // DAY):
                heard.append(copy.at)
            if copy.sound:
                self.arrival[copy.sent] = min(self.arrival[copy.sent], copy.at)

    def last_word(self, fact, now):
        return next((word for word in reversed(self.words[fact]) if word.at <= now), None)

    def doubt_of_load(self, fact, load, now):
        """The word, if any, that makes it wrong to vouch for a loaded price."""
        later = (word for word in reversed(self.words[fact]) if load.at < word.at <= now)
        real = (word for word in later if not (word.test and self.plan.production))
        return next((word for word in real if not self._is_unseen(word, now)), None)

    def may_follow(self, fact, value, load):
        """Whether the exchange's value was sent or came after a load, and so may be its next word."""
        words = (word for word in self.words[fact] if value - word.value in (0, ALTERED))
        return any(one.at >= load.at for word in words for one in (word, *self.copies[word]))

    def refutation(self, fact, value, now, *, has_record):
        """The word, if any, that makes it wrong to vouch for a value, or with None for the lack of one."""
        words = [word for word in self.words[fact] if word.at <= now]
        for word in reversed(words):
            if not has_record and self._is_withdrawn(word, now):
                return None
            if word.value == value:
                if self._may_be_taken(word, now):
                    return None
                continue
            if value == word.value + ALTERED and self._is_only_altered(word, now):
                return None
            if not self._is_unseen(word, now) and not self._is_overtaken(word, value, words):
                return word
        return None if value is None else words[0]

    def has_an_echo(self):
        """Whether a line repeats a frame from before a restart just when the new numbering owes its number.

        It cannot be told from a new frame that the other line lost, so the safe course is to take it.
        """
        for sent, copies in self.copies.items():
            for copy in copies:
                if sent.number and any(c.line == copy.line and c.at < copy.at for c in copies):
                    others = (c for one in self.stream[sent.group] for c in self.copies[one])
                    last = [c.sent for c in others if c.line == copy.line and c.at <= copy.at][-1]
                    if last.epoch > sent.epoch and last.number == sent.number - 1:
                        return True
        return False

    def _is_withdrawn(self, word, now):
        """Whether a later list leaves the issue out."""
        later = (sent for stream in self.stream.values() for sent in stream if word.at < sent.at <= now)
        lists = (one for one in later if one.type == 902 and self.arrival[one] <= now)
        return any(
            one.batch.day == word.fact[0] and int(word.fact[1]) - 7200 in one.batch.omits for one in lists
        )

    def _may_be_taken(self, word, now):
        """A test's value may not, once a control message has come that says so."""
        if not (word.test and self.plan.production):
            return True
        flags = [sent for sent in self.stream[word.group] if sent.test is word.test and not sent.fact]
        return self._is_unseen(word.test, now) or all(self.arrival[flag] + WAIT > now for flag in flags)

    def _is_only_altered(self, word, now):
        return self.arrival[word] + WAIT > now and any(copy.altered for copy in self.copies[word])

    def _is_passed(self, copy):
        later = (sent for sent in self.stream[copy.sent.group] if sent.at > copy.sent.at)
        return any(c.line == copy.line and c.at <= copy.at for sent in later for c in self.copies[sent])

    def _is_unseen(self, word, now):
        if self.arrival[word] + WAIT <= now:
            return False
        came = min((copy.at for copy in self.copies[word] if copy.sound or copy.altered), default=NEVER)
        if came <= now:
            return came + WAIT > now
        if (
            word.number
            and self._is_shown_missing(word, now + WAIT)
            and self._is_hidden_by_a_restart(word, now)
        ):
            return True
        if word.number and self._is_shown_missing(word, now):
            return self._is_taken_for_an_omission(word, now)
        if not self._is_known_to_carry(word, now):
            return True
        if self.plan.strict and word.number and self._has_restarted(word, now):
            return False
        if self._is_queued(word, now):
            return True
        return not (self._was_deaf_to(word, now) or self._was_quiet_at(word, now))

    def _is_shown_missing(self, word, now):
        return self._is_known_to_carry(word, now) and any(
            later.epoch == word.epoch
            and (later.number or 0) > word.number
            and self.arrival[later] + WAIT <= now
            for later in self.stream[word.group]
        )

    def _is_known_to_carry(self, word, now):
        """Whether the settings or the traffic so far have shown that the group sends such messages."""
        if not word.fact:
            return word.number is not None
        heard = [sent for sent in self.stream[word.group] if sent.fact and self.arrival[sent] + WAIT <= now]
        if word.number is None and all(sent.number for sent in heard):
            return False
        if self.plan.declared and word.fact[2] in LAYOUTS[self.plan.layout][word.group]:
            return True
        return any(sent.fact[2] == word.fact[2] for sent in heard) or not (heard or self.plan.declared)

    def _is_queued(self, word, now):
        """Whether a lower number, or the fact's word before, has come since: the stream is only behind."""
        earlier = (one for one in self.stream[word.group] if one.epoch == word.epoch and one.at < word.at)
        ahead = (
            one for one in earlier if (one.number and word.number) or (word.fact and one.fact == word.fact)
        )
        return any(word.at < self.arrival[one] <= now for one in ahead)

    def _was_deaf_to(self, word, now):
        return any(copy.sent is word and now > fault.at + fault.lasts for copy, fault in self.network.missed)

    def _was_quiet_at(self, word, now):
        """Whether it would have come in a spell without any frame, which has lasted too long by now."""
        heard = self.heard[word.group]
        index = bisect_right(heard, word.at + abs(self.plan.lag))
        if not index or heard[index - 1] // DAY != word.at // DAY or heard[index - 1] > word.at:
            return False
        return min(heard[index] if index < len(heard) else NEVER, now) - heard[index - 1] > QUIET + WAIT

    def _has_restarted(self, word, now):
        return any(
            sent.epoch > word.epoch
            and sent.epoch[0] == word.epoch[0]
            and 1 < (sent.number or 0) < word.number - 1
            and self.arrival[sent] + WAIT <= now
            for sent in self.stream[word.group]
        )

    def _is_hidden_by_a_restart(self, word, now):
        """After a restart of which no sign came, the new numbers may run on from the old ones."""
        heard = [sent for sent in self.stream[word.group] if sent.number and self.arrival[sent] <= now]
        old = max(
            (sent.number for sent in heard if sent.epoch == (word.epoch[0], word.epoch[1] - 1)), default=0
        )
        return word.number <= old and not any(s.epoch == word.epoch and 1 < s.number <= old for s in heard)

    def _is_taken_for_an_omission(self, word, now):
        """Whether it was lost inside a batch that omits as many issues as it lost of other messages."""
        stream = [sent for sent in self.stream[word.group] if sent.epoch == word.epoch and sent.number]
        lost = {sent for sent in stream if self.arrival[sent] + WAIT > now}
        for batch in {sent.batch for sent in stream if sent.batch and sent.batch.omits} - {word.batch}:
            heard = [sent.number for sent in batch.sent if sent in stream and sent not in lost]
            if self.plan.strict or not heard:
                continue
            first, last = min(heard), max(heard)
            while not batch.sent[0].number and first > 1 and stream[first - 2] in lost:
                first -= 1  # a bracket with no number does not show on which side of it they were
            strangers = [
                sent for sent in stream[first - 1 : last] if sent in lost and sent.batch is not batch
            ]
            if word in strangers and len(strangers) <= len(batch.omits):
                return True
        return False

    def _is_overtaken(self, word, value, words):
        """Whether an older word came after it, with no number to order them and no sign of delay."""
        for older in words[: words.index(word)]:
            copies = self.copies[older] if value in (older.value, older.value + ALTERED) else []
            came = self.copies[word][0].at if self.copies[word] else word.at
            after = [copy for copy in copies if copy.at >= came]
            if (
                after
                and older.group != word.group
                and after[0] is copies[0]
                and after[0].at - older.at > REORDER
            ):
                return True
            if older.group == word.group and None in (older.number, word.number):
                swapped = after and after[0] is copies[0] and self._is_passed(after[0])
                again = [c for c in after if self._is_passed(c) or sum(o.line == c.line for o in copies) > 1]
                if swapped or {copy.line for copy in again} == {"A", "B"}:
                    return True
        return False

"""What the supervisor learns of a host or a worker from the files that its trap leaves."""

from tests.chaos import nursery


class Service(nursery.Service):
    @property
    def reached(self):
        """None while it starts, and once it has ended."""
        return int(text) if self.status is None and (text := self.said("reached")) else None

    @property
    def is_up(self):
        return self.reached is not None

    def take_obeyed(self):
        """Whether it has just sprung a trap."""
        if obeyed := self.said("obeyed"):
            (self._folder / f"{self._pid.read_text()}.obeyed").unlink()
        return obeyed

    def has_stopped(self):
        if self.status:
            raise self.failure(f"answered SIGTERM with status {self.status}")
        return self.status == 0

    def could_not_reach_kafka(self):
        """A command gives up if Kafka does not answer as it starts. Nothing else may end by itself."""
        return self.status == 2 and not self.said("reached")

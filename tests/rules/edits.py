"""Changes to single messages of a tape, each named by the time at which it is sent."""

from tests.support.tape import D1, Tape, ns


def opened(group=1, until="08:20", **keys):
    return Tape(group, **keys).open(D1, "07:35", until, end=False)


def edit(tape, *clocks, on=D1, **fate):
    for clock in clocks:
        (message,) = (message for message in tape.messages if message["when"] == ns(on, clock))
        message.update(fate)
    return tape


def unsent(tape, *clocks, on=D1):
    """The exchange never sends these, so they take no number."""
    edit(tape, *clocks, on=on, kind=None)
    tape.messages = [message for message in tape.messages if message["kind"]]
    return tape


def declared(*carried):
    """Settings for groups 1, 2 and so on."""
    return "\n".join(
        f"[[groups]]\nnumber = {number}\ncarries = {kinds}" for number, kinds in enumerate(carried, 1)
    )

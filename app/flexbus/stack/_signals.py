"""Lets a supervisor or a closing terminal end a foreground command as Ctrl-C does."""

import signal


def interrupt_on_termination() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)

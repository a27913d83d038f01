"""Finds what a process has started, to see that none of it is left."""

from contextlib import suppress

import psutil


def descendants(pid):
    return psutil.Process(pid).children(recursive=True)


def still_running(processes):
    running = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                running.append(process.cmdline())
    return running

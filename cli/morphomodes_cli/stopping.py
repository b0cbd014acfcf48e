"""The signals that end a command: Ctrl-C, a scheduler's SIGTERM, and the SIGHUP of a terminal that was closed."""

import signal
import sys
import time


def _ending() -> list[int]:
    """Those of this system, less any that is ignored on purpose, as SIGHUP is under `nohup`."""
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    return [number for number in known if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN]


def unwind_at_signals() -> None:
    """Have each unwind the command as Ctrl-C does, so that it too leaves nothing behind."""

    def unwind(number: int, frame: object) -> None:
        # A closed terminal sends SIGHUP twice, and the second must not cut the tidying short.
        for each in _ending():
            signal.signal(each, lambda number, frame: None)
        sys.exit(128 + number)

    for number in _ending():
        signal.signal(number, unwind)


def wait_for_signal() -> None:
    """Return at any of them. For a server, each is an order to stop and not a failure."""
    received = []  # not an Event, whose lock the interrupted thread may be holding
    for number in (signal.SIGINT, *_ending()):
        signal.signal(number, lambda number, frame: received.append(number))
    while not received:
        time.sleep(0.1)

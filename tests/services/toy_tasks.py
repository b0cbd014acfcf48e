"""Stands in for the learn service's tasks. The item's name says how the task behaves."""

import ctypes
import os
import signal
import time
from pathlib import Path

from morphomodes.core.compilation import thread_count
from morphomodes.core.progress import announce
from morphomodes.pipeline.work import Outcome


def toy(work):
    folder = Path(os.environ["TOY_FOLDER"])
    with (folder / "started").open("a") as started:
        print(work.name, os.getpid(), file=started)
    behaviour = work.name.partition("-")[0]
    if behaviour == "gate":
        announce(["Mind the gate."])
        work.progress("at the gate", 0.5)
        while not (folder / "open").exists():
            time.sleep(0.02)
    elif behaviour == "block":
        ctypes.PyDLL(None).sleep(600)  # holds the GIL, as compiled code may
    elif behaviour == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    elif behaviour == "hog":
        hoard = b"x" * 600_000_000
        time.sleep(len(hoard))
    elif behaviour == "large":
        (work.output / "large").write_bytes(bytes(int(work.name.split("-")[1])))
    elif behaviour == "bug":
        raise KeyError("a secret of the server")
    print("A stray line, which must not be taken for an event.")
    (work.output / "cells.npz").write_text(work.name)
    return Outcome(
        {"settings": [name for name in os.environ if name.startswith("MORPHOMODES_")], "threads": thread_count()}
    )


def warm_up(device):
    pass


TASKS = {"particles": toy}

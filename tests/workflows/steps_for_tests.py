"""Small steps whose failures can be switched on from outside."""

import errno
import os
import signal

from eegfmri_app.bids.writing import whole, write_text
from eegfmri_app.errors import DataError


def copy(name, source, folder, earlier):
    target = folder / "out" / "sub-01" / f"{name}.txt"
    with (folder / "calls").open("a") as log:
        log.write(f"{name}\n")
    text = source.read_text()
    write_text(target, text)
    if text == "bad":
        raise DataError(f"{source} is bad")
    if text == "bug":
        raise KeyError("oops")
    if text == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    if text == "worker killed":
        os.kill(os.getppid(), signal.SIGKILL)
        signal.pause()
    if text == "full":
        with whole(target.with_suffix(".big")) as partial:
            partial.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")
    return text, earlier


def threads():
    import numpy  # noqa: F401
    import threadpoolctl

    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}


def interval(seconds):
    import time

    started = time.time()
    time.sleep(seconds)
    return started, time.time()

"""For tests that interrupt a process."""

import signal


def heed_ctrl_c():
    """A `preexec_fn`: children of a test run in the background would otherwise ignore these."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)

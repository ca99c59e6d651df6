"""For tests that interrupt a process."""

import signal


def heed_ctrl_c():
    """A `preexec_fn`: children of a test run in the background would otherwise ignore SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

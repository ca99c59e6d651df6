"""The error that a user can put right."""


class HwgenError(Exception):
    """Bad input or a missing tool. The message names the cause and the fix."""

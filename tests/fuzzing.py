"""Damaged copies of a file's bytes, the same on every run."""

import random

_TOKENS = (b"\0", b"\xff" * 4, b"-", b"9" * 12, b"\n", b'"', b",", b";", b"(", b"e", b" ", b"#")


def mutations(content, count):
    rng = random.Random(len(content))
    for _ in range(count):
        damaged = bytearray(content)
        for _ in range(rng.choice([1, 1, 2, 5])):
            # Headers and directories stand at the two ends.
            near = rng.randrange(min(len(damaged), 140) + 1)
            at = rng.choice([near, len(damaged) - near, rng.randrange(len(damaged) + 1)])
            token = rng.choice([*_TOKENS, *(rng.randbytes(1) for _ in range(8)), b""])
            span = rng.choice([len(token), len(token), len(token), 0, 3, len(damaged)])
            damaged[at : at + span] = token
        yield bytes(damaged)

"""Visits every state that a small circuit can reach, from Yosys's ASCII AIGER file."""

import itertools

import numpy as np


def _columns(rows):
    """Each column of a bit matrix as one integer, so that a gate handles all rows at once."""
    return [int.from_bytes(np.packbits(c, bitorder="little").tobytes(), "little") for c in rows.T]


def _rows(columns, count):
    data = b"".join((c % (1 << count)).to_bytes(-(-count // 8), "little") for c in columns)
    bits = np.frombuffer(data, np.uint8).reshape(len(columns), -1)
    return np.unpackbits(bits, axis=1, count=count, bitorder="little").T


def always_holds(text, free, reset, seed=0):
    """Whether every output stays 1 after a clock of `reset`, whatever the inputs `free` do.

    The other inputs, and the registers before the reset, get seeded random values.
    """
    head, *lines = text.splitlines()
    counts = [int(word) for word in head.split()[2:6]]
    numbers = iter([int(word) for word in line.split()] for line in lines[: sum(counts)])
    inputs, latches, outputs, gates = (list(itertools.islice(numbers, n)) for n in counts)
    symbols = (line.split() for line in lines[sum(counts) :] if line.startswith("i"))
    place = {name: int(index[1:]) for index, name, *_ in symbols}

    def step(states, stimuli):
        value = {0: 0}
        for (literal, *_), column in zip(
            inputs + latches, _columns(np.hstack([stimuli, states])), strict=True
        ):
            value[literal] = column

        def read(literal):
            return value[literal & ~1] ^ -(literal & 1)

        for literal, left, right in gates:
            value[literal] = read(left) & read(right)
        following = _rows([read(latch[1]) for latch in latches], len(states))
        return following, _rows([read(literal) for (literal,) in outputs], len(states)).all()

    rng = np.random.default_rng(seed)
    stimulus = rng.integers(0, 2, (1, len(inputs)), np.uint8)
    stimulus[0, place[reset]] = 1
    frontier, _ = step(rng.integers(0, 2, (1, len(latches)), np.uint8), stimulus)
    choices = stimulus.repeat(2 ** len(free), axis=0)
    choices[:, [place[name] for name in free]] = list(itertools.product((0, 1), repeat=len(free)))
    choices[:, place[reset]] = 0
    seen = set()
    while len(frontier):
        states, good = step(frontier.repeat(len(choices), 0), np.tile(choices, (len(frontier), 1)))
        if not good:
            return False
        keys = {key.tobytes(): row for row, key in enumerate(np.packbits(states, axis=1))}
        frontier = states[[row for key, row in keys.items() if key not in seen]]
        seen.update(keys)
    return True

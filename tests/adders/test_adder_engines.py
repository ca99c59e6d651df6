"""Both engines against the plain product, in Amaranth's simulator."""

import gc

import numpy as np
import pytest
from amaranth.hdl import ClockDomain, Module, Shape, signed
from amaranth.sim import Simulator

from hwgen.adders import parallel_cost, serial_cost, serial_interval, solve
from hwgen.rtl.adder_tree import AdderTree
from hwgen.rtl.digit_serial import DigitSerial

RANDOM = np.random.default_rng(0).integers(-40, 40, (4, 3))
CASES = {
    "random": (RANDOM, (-128, 127)),
    "unsigned": (RANDOM, (0, 255)),
    "lopsided": (RANDOM, (-3, 100)),
    "positive": (np.abs(RANDOM), (5, 9)),
    "negative": (-np.abs(RANDOM), (-9, -5)),
    "one_bit": (RANDOM, (0, 1)),
    "awkward": ([[0, 3, -3, 12, -1, 4], [0, 0, 0, 0, 0, 0], [0, 5, -5, 20, 0, 0]], (-8, 7)),
    "far_apart": ([[1, -1], [1 << 20, (1 << 23) - 1]], (0, 15)),
    "zero": ([[0]], (-128, 127)),
    "wire": ([[2]], (-128, 127)),
}


def samples(matrix, input_range):
    """Inputs that drive each output to both of its ends, and random ones."""
    low, high = input_range
    rising = np.asarray(matrix).T > 0
    random = np.random.default_rng(1).integers(low, high + 1, (8, len(matrix)))
    return np.concatenate([np.where(rising, high, low), np.where(rising, low, high), random])


def shapes(input_range):
    low, high = input_range
    return {"input_shape": Shape.cast(range(low, high + 1)), "output_shape": signed(32)}


def simulate(engine, bench):
    m = Module()
    m.domains.sync = domain = ClockDomain()
    m.submodules.engine = engine

    async def run(ctx):
        await bench(ctx, domain.rst)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(run)
    simulator.run()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("target", "register_every"), [("ice40", 0), ("ice40", 1), ("ice40", 2), ("generic", 1)]
)
def test_adder_tree_is_exact_under_stalls(case, target, register_every):
    matrix, input_range = CASES[case]
    graph = solve(matrix, input_range=input_range, target=target, pipelined=register_every > 0)
    tree = AdderTree(graph, register_every=register_every, **shapes(input_range))
    x = samples(matrix, input_range)
    seen = []

    async def bench(ctx, _):
        for step, row in enumerate([*x.tolist(), *x[:1].tolist() * tree.latency]):
            ctx.set(tree.x, row)
            seen.append([ctx.get(y) for y in tree.y])
            ctx.set(tree.en, 0)
            for _ in range(step % 2):
                await ctx.tick()
            ctx.set(tree.en, 1)
            await ctx.tick()

    simulate(tree, bench)
    assert seen[tree.latency :] == (x @ matrix).tolist()
    assert parallel_cost(graph, register_every).latency == tree.latency


async def stream_through(ctx, engine, x, stall):
    """The products of `x`, and the clocks on which inputs and outputs moved."""
    rng = np.random.default_rng(2)
    products, taken, given = [], [], []
    offered = False
    for clock in range(400 * len(x)):
        offered = len(taken) < len(x) and (offered or rng.random() >= stall)
        ready = rng.random() >= stall
        ctx.set(engine.i.valid, offered)
        ctx.set(engine.i.payload, x[len(taken) if offered else 0].tolist())
        ctx.set(engine.o.ready, ready)
        if offered and ctx.get(engine.i.ready):
            taken.append(clock)
            offered = False
        if ready and ctx.get(engine.o.valid):
            products.append([ctx.get(y) for y in engine.o.payload])
            given.append(clock)
        await ctx.tick()
        if len(products) == len(x):
            break
    return products, np.array(taken), np.array(given)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("digit_bits", [1, 2, 5, 32])
def test_digit_serial_is_exact_at_its_rate_and_under_stalls(case, digit_bits):
    matrix, input_range = CASES[case]
    graph = solve(matrix, input_range=input_range, target="ice40", pipelined=True)
    engine = DigitSerial(graph, digit_bits=digit_bits, **shapes(input_range))
    x = samples(matrix, input_range)

    async def bench(ctx, _):
        products, taken, given = await stream_through(ctx, engine, x, stall=0)
        assert products == (x @ matrix).tolist()
        assert set(np.diff(taken)) == {serial_interval(graph, digit_bits)}
        assert set(given - taken) == {serial_cost(graph, digit_bits).latency}
        products, _, _ = await stream_through(ctx, engine, x, stall=0.8)
        assert products == (x @ matrix).tolist()

    simulate(engine, bench)


@pytest.mark.parametrize("digit_bits", [1, 2, 4])
def test_digit_serial_forgets_a_product_cut_short_by_reset(digit_bits):
    engine = DigitSerial(solve(RANDOM), digit_bits=digit_bits, **shapes((-128, 127)))
    x = samples(RANDOM, (-128, 127))[:2]

    async def bench(ctx, reset):
        for clocks in range(1, engine.latency + 2):
            ctx.set(engine.i.valid, 1)
            await ctx.tick().repeat(clocks)
            ctx.set(reset, 1)
            await ctx.tick()
            ctx.set(reset, 0)
            products, _, _ = await stream_through(ctx, engine, x, stall=0)
            assert products == (x @ RANDOM).tolist()

    simulate(engine, bench)


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
def test_shapes_that_would_lose_bits_are_refused():
    graph = solve(RANDOM)
    with pytest.raises(ValueError, match=r"input_shape unsigned\(8\) cannot hold -128 to 127"):
        AdderTree(graph, input_shape=Shape(8), output_shape=signed(32))
    with pytest.raises(ValueError, match=r"output_shape signed\(8\) cannot hold"):
        DigitSerial(graph, input_shape=signed(8), output_shape=signed(8), digit_bits=2)
    gc.collect()  # Amaranth warns of the half-made components when they are freed

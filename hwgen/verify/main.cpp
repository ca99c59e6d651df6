// Clocks the bench in Verilator, and lets cocotb run only while the harness raises `wake`.
#include <cstdlib>
#include <fstream>

#include "Vtop.h"
#include "verilated.h"
#include "verilated_vpi.h"
#if HWGEN_WAVES
#include "verilated_vcd_c.h"
#endif

extern "C" void vlog_startup_routines_bootstrap();

static void serve_cocotb(Vtop& top) {
    VerilatedVpi::callCbs(cbNextSimTime);
    VerilatedVpi::callTimedCbs();
    for (;;) {
        while (VerilatedVpi::callValueCbs()) {}
        VerilatedVpi::callCbs(cbReadWriteSynch);
        VerilatedVpi::doInertialPuts();
        if (!VerilatedVpi::evalNeeded()) break;
        VerilatedVpi::clearEvalNeeded();
        top.eval();
    }
    VerilatedVpi::callCbs(cbReadOnlySynch);
}

// Arguments: the seed of the registers' power-up values, and the most bytes of waves.
int main(int, char** argv) {
    VerilatedContext& context = *Verilated::defaultContextp();
    context.commandArgs(1, argv);
    context.threads(1);
    context.randReset(2);
    context.randSeed(std::atoi(argv[1]));
    context.fatalOnVpiError(false);
    context.traceEverOn(HWGEN_WAVES);
    Vtop* top = new Vtop{&context, ""};
#if HWGEN_WAVES
    VerilatedVcdC waves;
    top->trace(&waves, 99);
    waves.open("waves.vcd");
#endif
    top->clk = 0;
    top->eval();
    vlog_startup_routines_bootstrap();
    VerilatedVpi::callCbs(cbStartOfSimulation);
    bool awake = true;
    while (!context.gotFinish()) {
        // One more turn after `wake` falls shows cocotb the edges that made it fall.
        if (awake || top->wake) serve_cocotb(*top);
        awake = top->wake;
#if HWGEN_WAVES
        if (waves.isOpen()) {
            waves.dump(context.time());
            if (context.time() % 10000 == 0 &&
                std::ifstream("waves.vcd", std::ios::ate).tellg() > std::atoll(argv[2]))
                waves.close();
        }
#endif
        context.timeInc(5);
        top->clk = !top->clk;
        top->eval();
    }
    top->final();
    VerilatedVpi::callCbs(cbEndOfSimulation);
}

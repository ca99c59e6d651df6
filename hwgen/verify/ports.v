// The two ends of a stream in hwgen's bench. They run at the simulator's own speed.
//
// With HWGEN_AXI defined, a cocotbext-axi driver owns tdata, tvalid, tready and tlast. Its clock is
// `tick`, which rises half a clock after those edges of `clk` at which it has something to do, and
// it sees the core's signals as they were at that edge. Python so sleeps through idle clocks.
// Without HWGEN_AXI, the modules drive the core themselves.

// Spans of random length in which a port stalls never, at times, mostly or throughout.
module hwgen_bench_stalls (
  input wire clk, rst,
  input wire [31:0] seed,
  input wire [31:0] longest,  // one less than a power of two; 0 turns stalls off
  output reg stall,
  output reg [31:0] noise
);
  reg [31:0] left;
  reg [1:0] level;
  always @(posedge clk)
    if (rst) begin
      noise <= seed;
      left <= 0;
      level <= 0;
      stall <= 0;
    end else if (longest != 0) begin
      noise <= noise * 32'd1664525 + 32'd1013904223;
      left <= left - 1;
      if (left == 0) begin
        left <= (noise >> 8) & (longest >> noise[27:25]) | 1;
        // No two blocked spans in a row: the watchdog relies on their length.
        level <= level == 3 ? 2'd0 : noise[29:28];
      end
      stall <= level == 3 || level == 2 && noise[31:30] != 0 || level == 1 && noise[31:30] == 0;
    end
endmodule

// Sends `beats` beats of FILE from byte `offset`, going back there after each `period` of them.
// A beat in the file is a byte for tlast, then the data with its highest byte first.
module hwgen_bench_source #(parameter BYTES = 1, parameter FILE = "") (
  input wire clk, rst, hold,
  input wire [31:0] seed, longest,
  output wire [8*BYTES-1:0] data,
  output wire valid, last,
  input wire ready,
  output wire finished
);
  reg [63:0] beats /*verilator public_flat_rw*/;
  reg [63:0] sent /*verilator public_flat_rd*/;
  wire random_stall;
  wire [31:0] noise;
  hwgen_bench_stalls stalls (clk, rst, seed, longest, random_stall, noise);
  wire stall = random_stall || hold;
  assign finished = sent == beats;
  always @(posedge clk)
    if (rst) sent <= 0;
    else if (valid && ready) sent <= sent + 1;

`ifdef HWGEN_AXI
  reg [8*BYTES-1:0] tdata /*verilator public_flat_rw*/;
  reg tvalid /*verilator public_flat_rw*/;
  reg tlast /*verilator public_flat_rw*/;
  reg tready /*verilator public_flat_rd*/;
  reg pause /*verilator public_flat_rd*/ = 0;
  reg tick /*verilator public_flat_rd*/ = 0;
  wire due = !rst && (valid ? ready : !stall && !finished);
  reg was_due;
  always @(posedge clk) begin
    was_due <= due;
    tready <= ready === 1'b1;
    if (due) pause <= stall;
  end
  always @(posedge clk or negedge clk) tick <= !clk && was_due;
  assign valid = tvalid;
  assign {last, data} = valid ? {tlast, tdata} : {(BYTES + 1){noise[23:16]}};
`else
  reg [31:0] offset /*verilator public_flat_rw*/;
  reg [31:0] period /*verilator public_flat_rw*/;
  reg [31:0] position;
  reg [8*BYTES+7:0] record, beat;
  reg offered = 0;
  integer file, status;
  initial file = $fopen(FILE, "rb");
  always @(posedge clk)
    if (rst) begin
      offered <= 0;
      position <= 0;
      beat <= 0;
    end else if (!offered || ready) begin
      if (stall || sent + offered == beats) begin
        offered <= 0;
        beat <= {(BYTES + 1){noise[23:16]}};  // the core must ignore this
      end else begin
        if (position == 0) status = $fseek(file, offset, 0);
        status = $fread(record, file);
        position <= position + 1 == period ? 0 : position + 1;
        offered <= 1;
        beat <= record;
      end
    end
  assign {last, data, valid} = {beat[8*BYTES:0], offered};
`endif
endmodule

// Takes the core's output, and raises `unsteady` when a beat changes or leaves before it is taken.
module hwgen_bench_sink #(parameter BYTES = 1) (
  input wire clk, rst, done, hold,
  input wire [31:0] seed, longest,
  input wire [8*BYTES-1:0] data,
  input wire valid, last,
  output wire ready, unsteady
);
  wire random_stall;
  wire [31:0] noise;
  hwgen_bench_stalls stalls (clk, rst, seed, longest, random_stall, noise);
  wire stall = random_stall || hold;
  reg waiting;
  reg [8*BYTES-1:0] tdata /*verilator public_flat_rd*/;
  reg tlast /*verilator public_flat_rd*/;
  always @(posedge clk) begin
    waiting <= !rst && valid && !ready;
    if (valid) {tdata, tlast} <= {data, last};
  end
  assign unsteady = waiting && {valid, data, last} !== {1'b1, tdata, tlast};

`ifdef HWGEN_AXI
  reg tready /*verilator public_flat_rw*/;
  reg tvalid /*verilator public_flat_rd*/ = 0;
  reg pause /*verilator public_flat_rd*/ = 0;
  reg tick /*verilator public_flat_rd*/ = 0;
  // Among stalls, tready waits for tvalid, as AXI4-Stream allows.
  wire due = !rst && (valid ? ready || !stall : !ready && longest == 0);
  reg was_due;
  always @(posedge clk) begin
    was_due <= due;
    tvalid <= !rst && valid === 1'b1;
    if (due) pause <= stall;
  end
  always @(posedge clk or negedge clk) tick <= !clk && was_due && !done;
  assign ready = tready;
`else
  assign ready = !stall;
`endif
endmodule

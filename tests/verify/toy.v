// A core for testing the bench: y = x + boot weight + streamed weight, a beat every GAP clocks.
module toy (
  input wire clk, rst,
  input wire [7:0] s_axis_tdata, input wire s_axis_tvalid, s_axis_tlast, output wire s_axis_tready,
  input wire [15:0] boot_tdata, input wire boot_tvalid, boot_tlast, output wire boot_tready,
  input wire [7:0] each_tdata, input wire each_tvalid, each_tlast, output wire each_tready,
  output reg [15:0] m_axis_tdata, output reg m_axis_tvalid, m_axis_tlast, input wire m_axis_tready
);
  localparam GAP = 3, BEATS = 20;
  reg [15:0] offset;
  reg [1:0] loaded;
  reg [7:0] rest, beat;
  wire free = loaded == 2 && rest == 0 && (!m_axis_tvalid || m_axis_tready);
  wire take = free && s_axis_tvalid && each_tvalid;
  assign s_axis_tready = free && each_tvalid;
  assign each_tready = free && s_axis_tvalid;
  assign boot_tready = loaded != 2;
  always @(posedge clk) begin
    if (boot_tvalid && boot_tready) begin
      offset <= offset + boot_tdata;
      loaded <= loaded + 1;
    end
    if (rest != 0) rest <= rest - 1;
    if (m_axis_tready) m_axis_tvalid <= 0;
    if (take) begin
      m_axis_tdata <= s_axis_tdata + offset + each_tdata;
      m_axis_tvalid <= 1;
      m_axis_tlast <= beat == BEATS - 1;
      beat <= beat == BEATS - 1 ? 0 : beat + 1;
      rest <= GAP - 1;
    end
    if (rst) {offset, loaded, rest, beat, m_axis_tvalid} <= 0;
  end
endmodule

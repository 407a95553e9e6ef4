// Cuts a frame's FFT windows out of the sample stream.
#pragma once

#include <gnuradio/multipath/phy/streams.h>

namespace gr::multipath {

// Row l has its phase reference at sample 176 + 80 l of the frame, so that all rows are equally spaced.
// Its window starts `lead` samples before that, and slides by whole samples as the sender's clock drifts.
// The samples are rotated into place, so neither lead nor slide shows in the FFT.
struct WindowPlan {
    int lead = 0;
    double carrier = 0; // radians per sample
    double clock_ppm = 0;

    int start(int row) const;
    int end(int row) const { return start(row) + kFftSize; }
    // Which sample of the row's window is rotated to the front.
    int origin(int row) const;
};

// The mean of the windows' samples, or zero where the signal alone could explain it.
Sample measure_dc(const Sample* frame, int rows, const WindowPlan& plan);

// Adds what the training field and the prefixes of one antenna show of the carrier.
void measure_turn(const Sample* frame, int rows, const WindowPlan& plan, Sample dc, CommonTurn& turn);

// The plan's carrier, refined by those measurements.
double refine_carrier(const WindowPlan& plan, const CommonTurn& turn);

// Writes the windows without DC and carrier offset, `stride` samples apart, and returns their mean power.
double cut_windows(const Sample* frame, int rows, const WindowPlan& plan, Sample dc, Sample* windows,
                   int stride);

// Below this many rows a clock 40 ppm off drifts by less than a sample.
constexpr int kDriftingRows = 300;

// How fast the sender's clock runs, from the drift of the prefixes. Reads no further than row rows - 2.
double measure_clock(const Streams& frame, int rows, double carrier);

} // namespace gr::multipath

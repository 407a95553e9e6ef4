id: multipath_frame_sync
label: Frame Sync
category: '[Multipath]'
flags: [python]

parameters:
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: 10e6
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 64 * antennas }
- id: status
  domain: message
  optional: true

asserts:
- |-
  ${ # Antennas must be from 1 to 4.
  1 <= antennas <= 4 }
- |-
  ${ # Bandwidth must be 5e6, 10e6 or 20e6 Hz.
  bandwidth in (5e6, 10e6, 20e6) }

templates:
  imports: from gnuradio import multipath
  make: multipath.frame_sync(${bandwidth}, ${antennas})

documentation: |-
  Finds 802.11p frames in samples taken at the bandwidth. Puts out each frame's FFT windows, without
  DC and carrier offset: two for the long training field, one for SIGNAL and one for each data symbol.
  The first has the tags `frame`, `packet_len` and `summary`. `frame` holds the bandwidth, and the later
  stages follow it.

  It reads rx_time, rx_freq and rx_rate from the radio. An overflow or retune drops the frame that it
  cuts, and is reported on `status`. So is an interruption by lock() and unlock(). That port also
  sends a heartbeat each second, with the level, the noise and the count of frames.

  With several antennas, each has an input, and tags are read on the first. All get one timing and one
  carrier offset. An output item holds their windows side by side.

file_format: 1

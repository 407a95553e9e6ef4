id: multipath_short_tags
label: Short Tags
category: '[Multipath]'
flags: [python]

parameters:
- id: width
  label: Vector Length
  dtype: int
  default: '52'

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ width }

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- |-
  ${ # Vector Length must be at least 1.
  width >= 1 }

templates:
  imports: from gnuradio import multipath
  make: multipath.short_tags(${width})

documentation: |-
  Goes between any of this module's complex streams and a stock sink, such as the QT GUI Time Sink, which
  would draw a whole record over each frame. It puts out the vectors' values one by one.

  Of this module's tags it keeps only `summary`, a word or two such as "3 paths", "MCS 2" or "wrong FCS".
  Trigger on that tag to see each frame from its start. Your own tags and the radio's are kept too.

  Vector Length is 52 for Y, X and H, and 64 after Frame Sync. With several antennas, multiply it by their
  number, except for X. For samples it is 1.

file_format: 1

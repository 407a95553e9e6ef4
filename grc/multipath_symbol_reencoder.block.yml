id: multipath_symbol_reencoder
label: Symbol Re-encoder
category: '[Multipath]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }

inputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ 52 * antennas }

outputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ 52 * antennas }
- label: X
  domain: stream
  dtype: complex
  vlen: 52

asserts:
- |-
  ${ # Antennas must be from 1 to 4.
  1 <= antennas <= 4 }

templates:
  imports: from gnuradio import multipath
  make: multipath.symbol_reencoder(${antennas})

documentation: |-
  Encodes each decoded frame again to get X, the symbols that were sent, and passes Y on beside it.

  X is zero where the FCS failed.

  With several antennas, an item of Y holds them side by side, while X stays 52 wide.

file_format: 1

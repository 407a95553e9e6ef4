id: multipath_ofdm_demodulator
label: OFDM Demodulator
category: '[Multipath]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 64 * antennas }

outputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ 52 * antennas }

asserts:
- |-
  ${ # Antennas must be from 1 to 4.
  1 <= antennas <= 4 }

templates:
  imports: from gnuradio import multipath
  make: multipath.ofdm_demodulator(${antennas})

documentation: |-
  The FFT: turns Frame Sync's windows into Y, a row of 52 subcarriers for each symbol.

  Y is not equalised. An equaliser would remove the very channel that is to be measured.

  With several antennas, an item holds them side by side.

file_format: 1

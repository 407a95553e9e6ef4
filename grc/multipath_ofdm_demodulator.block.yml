id: multipath_ofdm_demodulator
label: OFDM Demodulator
category: '[Multipath]'
flags: [python]

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: 64

outputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: 52

templates:
  imports: from gnuradio import multipath
  make: multipath.ofdm_demodulator()

documentation: |-
  The FFT: turns Frame Sync's windows into Y, a row of 52 subcarriers for each symbol.

  Y is not equalised. An equaliser would remove the very channel that is to be measured.

file_format: 1

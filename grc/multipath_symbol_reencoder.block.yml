id: multipath_symbol_reencoder
label: Symbol Re-encoder
category: '[Multipath]'
flags: [python]

inputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: 52

outputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: 52
- label: X
  domain: stream
  dtype: complex
  vlen: 52

templates:
  imports: from gnuradio import multipath
  make: multipath.symbol_reencoder()

documentation: |-
  Encodes each decoded frame again to get X, the symbols that were sent, and passes Y on beside it.

  X is zero where the FCS failed.

file_format: 1

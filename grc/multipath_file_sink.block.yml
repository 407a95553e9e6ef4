id: multipath_file_sink
label: Paths File Sink
category: '[Multipath]'
flags: [python]

parameters:
- id: file
  label: File
  dtype: file_save
  default: paths.jsonl

inputs:
- id: paths
  domain: message
  optional: false

asserts:
- |-
  ${ # File must end in .jsonl, .ndjson, .csv, .npz, .mat, .pcap or .sigmf-meta.
  file.lower().endswith(('.jsonl', '.ndjson', '.csv', '.npz', '.mat', '.pcap', '.sigmf-meta')) }

templates:
  imports: from gnuradio import multipath
  make: multipath.file_sink(${file})

documentation: |-
  Writes records in the format that the extension names: .jsonl, .csv, .npz, .mat, .pcap or .sigmf-
  meta.

  For .pcap, switch on PSDU in Records in the sounder or estimator. For Y, X and H in .npz and .mat,
  switch on Y, X and H in Records.

file_format: 1

id: multipath_file_sink
label: Paths File Sink
category: '[Multipath]'
flags: [python]

parameters:
- id: file
  label: File
  dtype: file_save
  default: paths.jsonl
- id: rotate
  label: New File Every (s)
  dtype: real
  default: '0'
  hide: part
- id: label
  label: Label of the Run
  dtype: string
  default: ''
  hide: part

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
  make: multipath.file_sink(${file}, rotate=${rotate}, label=${label})

documentation: |-
  Writes records in the format that the extension names: .jsonl, .csv, .npz, .mat, .pcap or
  .sigmf-meta. An earlier file is moved aside, unless a recording is being measured again.

  With New File Every, a new file starts at each multiple of that time, and the name may hold strftime
  codes, such as site-%Y%m%d-%H.jsonl. Zero writes one file.

  For .pcap, switch on PSDU in Records in the sounder or estimator. For Y, X and H in .npz and .mat,
  switch on Y, X and H in Records.

file_format: 1

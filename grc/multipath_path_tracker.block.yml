id: multipath_path_tracker
label: Path Tracker
category: '[Multipath]'
flags: [python]

parameters:
- id: max_age
  label: Forget Tracks After (s)
  dtype: real
  default: '1.0'

inputs:
- id: paths
  domain: message
  optional: false

outputs:
- id: paths
  domain: message
  optional: true

asserts:
- |-
  ${ # Forget Tracks After must be above 0, and at most 3600 s.
  0 < max_age <= 3600 }

templates:
  imports: from gnuradio import multipath
  make: multipath.path_tracker(${max_age})
  callbacks:
  - set_max_age(${max_age})

documentation: |-
  Gives each path a `track` number that stays the same from frame to frame, and adds its smoothed
  delay, Doppler and power.

  Each transmitter has tracks of its own. They survive the loss of the first path.

file_format: 1

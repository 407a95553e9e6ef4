id: multipath_frame_decoder
label: Frame Decoder
category: '[Multipath]'
flags: [python]

parameters:
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: 10e6
- id: retries
  label: Retries
  dtype: int
  default: '4'
  hide: part
- id: transmitters
  label: Only From (MAC)
  dtype: string
  default: ''
  hide: ${ 'none' if transmitters else 'part' }
- id: live
  label: Live Source
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: psdu
  label: PSDU in Records
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }
- id: failed_frames
  label: Fit Failed Frames
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if failed_frames else 'part' }
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  category: Retries
  hide: part
- id: delay_range
  label: 'Delay Range (ns; None: automatic)'
  dtype: raw
  default: None
  category: Retries
  hide: part
- id: doppler_range
  label: Doppler Range (Hz)
  dtype: real_vector
  default: (-3000, 3000)
  category: Retries
  hide: part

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
  optional: true
- id: psdu
  domain: message
  optional: true
- id: records
  domain: message
  optional: true

asserts:
- |-
  ${ # Antennas must be from 1 to 4.
  1 <= antennas <= 4 }
- |-
  ${ # Bandwidth must be 5e6, 10e6 or 20e6 Hz.
  bandwidth in (5e6, 10e6, 20e6) }
- |-
  ${ # Retries must be from 0 to 16.
  0 <= retries <= 16 }
- |-
  ${ # Only From must be empty, or list MAC addresses such as 02:00:00:00:00:01.
  all(len(address.replace(":", "").replace("-", "")) == 12 for address in transmitters.replace(",", " ").split()) }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.frame_decoder(
        ${bandwidth}, ${retries}, ${transmitters}, ${live}, ${psdu}, ${antennas},
        failed_frames=${failed_frames},
        calibration=${calibration},
        delay_range_ns=${delay_range},
        doppler_range=${doppler_range},
    )
  callbacks:
  - "configure(**{'calibration': ${calibration}})"
  - "configure(**{'delay_range_ns': ${delay_range}})"
  - "configure(**{'doppler_range': ${doppler_range}})"
  - set_transmitters(${transmitters})

documentation: |-
  Tracks the channel, decodes each frame and checks its FCS. Y passes through unchanged, with the
  result in its `frame` tag. Frames from Frame Sync say their own bandwidth, which takes the place of the
  one set here.

  `psdu` gives each good frame as a PDU, FCS included. `records` gives a record without paths for
  every frame.

  After a wrong FCS it fits the channel and decodes again, at most Retries times; with Live Source,
  only while it keeps up. Give it the estimator's calibration and ranges for that. With Fit Failed
  Frames, it names the cause of each loss, and lets the estimator fit those frames too.

  With several antennas, an item holds them side by side. Decoding weights each by its own noise, and
  goes on if one is dead.

file_format: 1

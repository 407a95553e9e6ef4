id: multipath_sounder
label: Multipath Sounder
category: '[Multipath]'
flags: [python]

parameters:
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: 10e6
- id: live
  label: Live Source
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }
- id: self_calibrate
  label: Self-Calibrate
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }
- id: antenna_spacing
  label: Antenna Spacing (m)
  dtype: real
  default: '0'
  hide: ${ 'none' if antennas > 1 else 'all' }
- id: antenna_tolerance
  label: Antenna Tolerance (dB)
  dtype: real
  default: '1'
  hide: ${ 'part' if antennas > 1 else 'all' }
- id: center_freq
  label: 'Carrier (Hz; 0: from tags)'
  dtype: real
  default: '0'
  hide: ${ 'part' if antennas > 1 else 'all' }
- id: max_paths
  label: Most Paths
  dtype: int
  default: '8'
- id: dynamic_range
  label: Dynamic Range (dB)
  dtype: real
  default: '30'
- id: method
  label: Method
  dtype: enum
  default: '''joint'''
  options: ['''joint''', '''paper''']
  option_labels: [Joint, Paper]
  category: Fit
  hide: ${ 'all' if own_method else 'part' }
- id: own_method
  label: Own Estimator
  dtype: raw
  default: None
  category: Fit
  hide: ${ 'none' if own_method else 'part' }
- id: paths
  label: 'Exact Paths (0: find out)'
  dtype: int
  default: '0'
  category: Fit
  hide: part
- id: false_alarm
  label: False Alarms per Frame
  dtype: real
  default: 1e-3
  category: Fit
  hide: part
- id: delay_range
  label: 'Delay Range (ns; None: automatic)'
  dtype: raw
  default: None
  category: Fit
  hide: part
- id: doppler_range
  label: Doppler Range (Hz)
  dtype: real_vector
  default: (-3000, 3000)
  category: Fit
  hide: part
- id: radio_errors
  label: Fit Radio Errors (joint only)
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  category: Fit
  hide: part
- id: psdu
  label: PSDU in Records
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: arrays
  label: Y, X and H in Records
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: transmitters
  label: Only From (MAC)
  dtype: string
  default: ''
  hide: ${ 'none' if transmitters else 'part' }
- id: retries
  label: Retries
  dtype: int
  default: '4'
  hide: part
- id: failed_frames
  label: Fit Failed Frames
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if failed_frames else 'part' }
- id: max_age
  label: Forget Tracks After (s)
  dtype: real
  default: '1.0'
  hide: part
- id: streams
  label: H and Y Outputs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: H
  domain: stream
  dtype: complex
  vlen: ${ 52 * antennas }
  hide: ${ not streams }
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ 52 * antennas }
  hide: ${ not streams }
- id: paths
  domain: message
  optional: true
- id: psdu
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- |-
  ${ # Antennas must be from 1 to 4.
  1 <= antennas <= 4 }
- |-
  ${ # Antenna Spacing must be from 0 to 100 m.
  0 <= antenna_spacing <= 100 }
- |-
  ${ # Antenna Tolerance must be from 0 to 60 dB.
  0 <= antenna_tolerance <= 60 }
- |-
  ${ # Bandwidth must be 5e6, 10e6 or 20e6 Hz.
  bandwidth in (5e6, 10e6, 20e6) }
- |-
  ${ # Most Paths must be from 1 to 32.
  1 <= max_paths <= 32 }
- |-
  ${ # Exact Paths must be from 1 to 32, or 0 to find out.
  0 <= paths <= 32 }
- |-
  ${ # Own Estimator must be a function, its 'MODULE:NAME' in quotes, or None.
  not own_method or callable(own_method) or ':' in str(own_method) }
- |-
  ${ # Dynamic Range must be from 0 to 120 dB.
  0 <= dynamic_range <= 120 }
- |-
  ${ # False Alarms per Frame must be from 1e-15 to 0.5.
  1e-15 <= false_alarm <= 0.5 }
- |-
  ${ # Delay Range must be None or (lowest, highest), such as (-200, 1600).
  delay_range is None or (len(delay_range) == 2 and delay_range[0] < delay_range[1]) }
- |-
  ${ # Doppler Range must be (lowest, highest), such as (-3000, 3000).
  len(doppler_range) == 2 and doppler_range[0] < doppler_range[1] }
- |-
  ${ # Only From must be empty, or list MAC addresses such as 02:00:00:00:00:01.
  all(len(address.replace(":", "").replace("-", "")) == 12 for address in transmitters.replace(",", " ").split()) }
- |-
  ${ # Retries must be from 0 to 16.
  0 <= retries <= 16 }
- |-
  ${ # Forget Tracks After must be above 0, and at most 3600 s.
  0 < max_age <= 3600 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.sounder(
        ${bandwidth},
        calibration=${calibration},
        self_calibrate=${self_calibrate},
        antennas=${antennas},
        antenna_spacing=${antenna_spacing},
        antenna_tolerance_db=${antenna_tolerance},
        center_freq=${center_freq},
        max_paths=${max_paths},
        dynamic_range_db=${dynamic_range},
        paths=${paths},
        false_alarm=${false_alarm},
        delay_range_ns=${delay_range},
        doppler_range=${doppler_range},
        method=(${ str(own_method) or None }) or ${method},
        radio_errors=None if ${radio_errors} else False,
        live=${live},
        psdu=${psdu},
        arrays=${arrays},
        transmitters=${transmitters},
        retries=${retries},
        failed_frames=${failed_frames},
        max_age=${max_age},
        streams=${streams},
    )
  # The names are quoted, since GRC would put `self.` before one that is also a variable's. Settings that
  # can refuse each other share a call, so that one which was refused is tried again when the other changes.
  callbacks:
  - |-
    configure(**{'method': (${ str(own_method) or None }) or ${method}, 'paths': ${paths}, 'self_calibrate': ${self_calibrate}, 'antenna_spacing': ${antenna_spacing}})
  - "configure(**{'calibration': ${calibration}})"
  - "configure(**{'antenna_tolerance_db': ${antenna_tolerance}})"
  - "configure(**{'max_paths': ${max_paths}})"
  - "configure(**{'dynamic_range_db': ${dynamic_range}})"
  - "configure(**{'false_alarm': ${false_alarm}})"
  - "configure(**{'delay_range_ns': ${delay_range}})"
  - "configure(**{'doppler_range': ${doppler_range}})"
  - set_transmitters(${transmitters})
  - tracker.set_max_age(${max_age})

documentation: |-
  The whole chain: IQ samples in, at a sample rate equal to the bandwidth, and a record for each
  802.11p frame out on `paths`. `psdu` gives each good frame as a PDU, and `status` gives a heartbeat
  with the level and the overflows. H and Y are for the QT Adapter, or for Short Tags and a Time Sink.

  Each record holds the frame's time, rate, sender and SNR, and its channel. `paths` lists the distinct
  arrivals, as far as Most Paths and Dynamic Range allow, and `scatter` holds the rest. The automatic
  delay range is -800 to 4000 ns for 802.11 at 10 MHz.

  Delay and Doppler are relative to the first path, and positive Doppler means that a path is getting
  shorter. Without a calibration from `gr_multipath calibrate`, paths close to the first may be the
  radios' own filters. Self-Calibrate learns them from the frames as they come, once there are eight
  and the channel has changed. A record's `calibration_kind` says what applied.

  With 2 to 4 Antennas in a line, each path has a gain on each, and with their spacing also an angle of
  arrival. Angles need the carrier frequency, and have an unknown offset until the channels are
  calibrated through a splitter.

  Own Estimator takes the place of Method. It is a function f(Y, X, grid, delay_range, doppler_range) that
  returns the arrays (delay, doppler, gain), in seconds and hertz. Write it in a Python Module block and
  enter it as my_module.f, or enter its name in quotes, as "my_file.py:f" or "package.module:f". It gets
  one antenna and fits no radio errors. Deviations that it does not give are null, and get no bars in the
  displays. See examples/own_estimator.grc.

  With Fit Failed Frames, a frame with a wrong FCS gets paths too, and its `failure` and
  `probable_transmitter` say why it was lost and who sent it.

  With Live Source, frames are skipped and counted while the receiver is more than 0.1 s behind. Leave
  it off for recordings and simulations.

  A bad value from a slider gives a warning, and the old value stays.

file_format: 1

id: multipath_channel
label: V2V Channel
category: '[Multipath]'
flags: [python]

parameters:
- id: model
  label: Model
  dtype: enum
  default: highway-los
  options: [highway-los, highway-nlos, rural-los, urban-los, urban-nlos, awgn, custom, file, measured]
- id: model_file
  label: Model File
  dtype: file_open
  default: ''
  hide: ${ 'none' if model == 'file' else 'all' }
- id: results_file
  label: Results File
  dtype: file_open
  default: ''
  hide: ${ 'none' if model == 'measured' else 'all' }
- id: transmitter
  label: Transmitter
  dtype: string
  default: ''
  hide: ${ 'part' if model == 'measured' else 'all' }
- id: keep_power
  label: Keep Power
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if model == 'measured' else 'all' }
- id: delays
  label: Delays (ns)
  dtype: real_vector
  default: '[0, 200]'
  hide: ${ 'none' if model == 'custom' else 'all' }
- id: dopplers
  label: Dopplers (Hz)
  dtype: real_vector
  default: '[0, 500]'
  hide: ${ 'none' if model == 'custom' else 'all' }
- id: powers
  label: Powers (dB)
  dtype: real_vector
  default: '[0, -10]'
  hide: ${ 'none' if model == 'custom' else 'all' }
- id: fading
  label: Fading
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'all' if model in ('file', 'measured') else 'part' }
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '25'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: 10e6
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  category: Antennas
  hide: part
- id: antenna_spacing
  label: Antenna Spacing (m)
  dtype: real
  default: '0.0254'
  category: Antennas
  hide: ${ 'none' if antennas > 1 else 'all' }
- id: center_freq
  label: Centre Frequency (Hz)
  dtype: real
  default: 5.9e9
  category: Antennas
  hide: ${ 'part' if antennas > 1 else 'all' }
- id: angles_deg
  label: Angles (deg)
  dtype: real_vector
  default: '[]'
  category: Antennas
  hide: ${ 'part' if antennas > 1 else 'all' }
- id: cfo_hz
  label: Carrier Offset (Hz)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if cfo_hz else 'part' }
- id: clock_ppm
  label: Clock Offset (ppm)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if clock_ppm else 'part' }
- id: linewidth_hz
  label: Linewidth (Hz)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if linewidth_hz else 'part' }
- id: dc
  label: DC (over signal RMS)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if dc else 'part' }
- id: iq_gain_db
  label: IQ Gain Error (dB)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if iq_gain_db else 'part' }
- id: iq_phase_deg
  label: IQ Phase Error (deg)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if iq_phase_deg else 'part' }
- id: droop_db
  label: Filter Droop (dB)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if droop_db else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

asserts:
- |-
  ${ # Delays, Dopplers and Powers must each have one value for every path.
  len(delays) == len(dopplers) == len(powers) > 0 }
- |-
  ${ # Delays must not be negative.
  min(delays) >= 0 }
- |-
  ${ # Sample Rate must be above 0.
  sample_rate > 0 }
- |-
  ${ # Seed must not be negative.
  seed >= 0 }
- |-
  ${ # Antennas must be from 1 to 4.
  1 <= antennas <= 4 }
- |-
  ${ # Antenna Spacing must be above 0.
  antenna_spacing > 0 }
- |-
  ${ # The model 'file' needs a Model File.
  model != 'file' or len(model_file) > 0 }
- |-
  ${ # The model 'measured' needs a Results File, and Antennas must be 1.
  model != 'measured' or (len(results_file) > 0 and antennas == 1) }
- |-
  ${ # SNR must be from -100 to 300 dB.
  -100 <= snr_db <= 300 }
- |-
  ${ # Clock Offset must be from -1000 to 1000 ppm.
  abs(clock_ppm) <= 1000 }
- |-
  ${ # Linewidth must not be negative.
  linewidth_hz >= 0 }
- |-
  ${ # Filter Droop must be from 0 to 20 dB.
  0 <= droop_db <= 20 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.channel(
        ${ {'custom': 'list(zip(%s, %s, %s, strict=True))' % (delays, dopplers, powers), 'file': model_file, 'measured': 'multipath.MeasuredDrive(%s, %s, %s)' % (results_file, transmitter, keep_power)}.get(str(model), repr(str(model))) },
        ${sample_rate},
        ${fading},
        ${seed},
        antennas=${antennas},
        antenna_spacing=${antenna_spacing},
        center_freq=${center_freq},
        angles_deg=list(${angles_deg}) or None,
        snr_db=${snr_db},
        cfo_hz=${cfo_hz},
        clock_ppm=${clock_ppm},
        linewidth_hz=${linewidth_hz},
        dc=${dc},
        iq_gain_db=${iq_gain_db},
        iq_phase_deg=${iq_phase_deg},
        droop_db=${droop_db},
    )
  # The names are quoted, since GRC would put `self.` before one that is also a variable's.
  callbacks:
  - |-
    ${ {'custom': 'set_taps(%s, %s, %s, %s)' % (delays, dopplers, powers, angles_deg), 'file': 'set_model(%s, %s)' % (model_file, angles_deg), 'measured': 'set_drive(%s, %s, %s)' % (results_file, transmitter, keep_power)}.get(str(model), 'set_model(%r, %s)' % (str(model), angles_deg)) }
  - "set_errors(**{'snr_db': ${snr_db}})"
  - "set_errors(**{'cfo_hz': ${cfo_hz}})"
  - "set_errors(**{'clock_ppm': ${clock_ppm}})"
  - "set_errors(**{'linewidth_hz': ${linewidth_hz}})"
  - "set_errors(**{'dc': ${dc}})"
  - "set_errors(**{'iq_gain_db': ${iq_gain_db}})"
  - "set_errors(**{'iq_phase_deg': ${iq_phase_deg}})"

documentation: |-
  Applies paths with fractional delay and Doppler, then noise and the errors of real radios. The SNR
  holds for an input of unit power.

  The models are IEEE 802.11's vehicle-to-vehicle ones. Each tap is one path; with Fading, each after
  the first has a one-sided Jakes spectrum. Positive Doppler means that a path is getting shorter.

  The model "file" is one from `gr_multipath model`. The model "measured" plays a .jsonl file of results,
  again and again, and moves the channel on between its records. An empty Transmitter is the busiest. Each
  record has unit power, unless Keep Power gives that to the median one.

  With 2 to 4 antennas in a line, each has an output with its own noise. Angles gives each tap's angle of
  arrival from broadside; if it is empty they are 0, 30, -20 and 50 degrees. The model awgn is then a cable
  through a splitter.

file_format: 1

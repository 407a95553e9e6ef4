id: multipath_recording_source
label: Recording Source
category: '[Multipath]'
flags: [python, throttle]

parameters:
- id: file
  label: File
  dtype: file_open
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: 10e6
- id: speed
  label: 'Speed (1: real time; 0: full)'
  dtype: real
  default: '0'
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: format
  label: Format
  dtype: enum
  default: None
  options: [None, '''cf32''', '''cf64''', '''ci16''', '''ci8''', '''cu8''']
  option_labels: [From the file, cf32, cf64, ci16, ci8, cu8]
  hide: part
- id: sample_rate
  label: 'Sample Rate (Hz; 0: from the file)'
  dtype: real
  default: '0'
  hide: part
- id: center_freq
  label: 'Centre Frequency (Hz; 0: from the file)'
  dtype: real
  default: '0'
  hide: part
- id: offset
  label: Channel Offset (Hz)
  dtype: real
  default: '0'
  hide: part
- id: select
  label: Recording or Variable in the File
  dtype: string
  default: ''
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part
- id: channel_index
  label: Channel Index
  dtype: int
  default: '0'
  hide: part
- id: swap_iq
  label: Swap I and Q
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: start
  label: Start (s)
  dtype: real
  default: '0'
  hide: part
- id: duration
  label: 'Duration (s; 0: all)'
  dtype: real
  default: '0'
  hide: part
- id: start_time
  label: Start Time (UTC)
  dtype: string
  default: ''
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

asserts:
- |-
  ${ # Bandwidth must be 5e6, 10e6 or 20e6 Hz.
  bandwidth in (5e6, 10e6, 20e6) }
- |-
  ${ # File must name a recording.
  len(file) > 0 }
- |-
  ${ # Speed must be from 0 to 1000.
  0 <= speed <= 1000 }
- |-
  ${ # Sample Rate must be at least the Bandwidth, or 0 to take it from the file.
  sample_rate == 0 or sample_rate >= bandwidth }
- |-
  ${ # Start and Duration must not be negative.
  start >= 0 and duration >= 0 }
- |-
  ${ # Channel Index must not be negative.
  channel_index >= 0 }
- |-
  ${ # Antennas must be from 1 to 4.
  1 <= antennas <= 4 }
- |-
  ${ # Channel Index must be 0 with several Antennas, which take all channels.
  antennas == 1 or channel_index == 0 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.recording_source(
        ${file},
        bandwidth=${bandwidth},
        speed=${speed},
        repeat=${repeat},
        format=${format},
        sample_rate=${sample_rate} or None,
        center_freq=${center_freq} or None,
        offset=${offset},
        select=${select} or None,
        antennas=${antennas},
        channel_index=${channel_index},
        swap_iq=${swap_iq},
        start=${start},
        duration=${duration} or None,
        start_time=${start_time} or None,
    )
  callbacks:
  - set_speed(${speed})

documentation: |-
  Plays SigMF, WAV, NumPy, MATLAB, SDRangel, iq-tar, text, GNU Radio metadata and raw IQ files, also
  compressed ones. It shifts the channel to the centre and resamples it to the bandwidth, and tags the
  time and frequency as a USRP would.

  A file with no sample rate is taken to be sampled at the bandwidth. Where a SigMF archive or collection
  holds several recordings, or a .mat file several arrays, name the one to play.

  Start Time is the UTC of the file's first sample, such as 2024-05-17T09:30:00.25Z. Left empty, it comes
  from the file.

  With 2 to 4 antennas, the recording must have so many channels, or so many files named as UHD's examples
  name them, such as a_ch0.dat and a_ch1.dat. Each gets an output, and the first output has the tags.

file_format: 1

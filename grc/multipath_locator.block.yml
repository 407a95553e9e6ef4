id: multipath_locator
label: Locator
category: '[Multipath]'
flags: [python]

parameters:
- id: positions
  label: Sender's Position
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [From its messages, 'Off']
- id: gps
  label: Receiver's Position
  dtype: file_open
  default: ''
- id: sender_gps
  label: Senders' Own Logs
  dtype: string
  default: ''
  hide: part
- id: gps_offset
  label: GPS Offset (s)
  dtype: real
  default: '0.0'
  hide: part
- id: gps_gap
  label: Longest GPS Gap (s)
  dtype: real
  default: '3.0'
  hide: part
- id: psdu
  label: Keep PSDU
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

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
  ${ # Longest GPS Gap must be from 0.01 to 86400 s.
  0.01 <= gps_gap <= 86400 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.locator(
        ${positions},
        ${gps},
        sender_gps=${sender_gps},
        gps_offset=${gps_offset},
        gps_gap=${gps_gap},
        psdu=${psdu},
    )

documentation: |-
  Adds `sender_position`, `receiver_position`, `distance_m` and `closing_speed_mps` to each record.

  The sender's position comes from its CAMs, BSMs or GeoNetworking headers, so switch on the sounder's
  PSDU option. Signatures are not verified. The PSDU is taken out again unless Keep PSDU is set.

  The receiver's position is a GPX, NMEA, CSV or GNSS Logger file, a fixed LAT,LON in degrees, gpsd or
  gpsd:PORT. Leave it empty to go without. Senders' Own Logs takes the same for senders that broadcast no
  position, as SOURCE or as MAC=SOURCE; MAC=SOURCE. GPS Offset is added to each frame's `utc` before it is
  matched with the fixes.

file_format: 1

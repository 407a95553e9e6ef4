id: multipath_qt_adapter
label: QT Adapter
category: '[Multipath]'
flags: [python]

parameters:
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: 10e6
- id: paths
  label: Strongest Paths
  dtype: int
  default: '3'
- id: updates
  label: 'Updates (1/s; 0: all)'
  dtype: real
  default: '10'
- id: transmitter
  label: Only From (MAC)
  dtype: string
  default: ''
  hide: ${ 'none' if transmitter else 'part' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }

inputs:
- label: H
  domain: stream
  dtype: complex
  vlen: ${ 52 * antennas }
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ 52 * antennas }

outputs:
- label: profile
  domain: stream
  dtype: float
  vlen: 256
- label: delay
  domain: stream
  dtype: float
  multiplicity: ${ paths }
- label: doppler
  domain: stream
  dtype: float
  multiplicity: ${ paths }
- label: power
  domain: stream
  dtype: float
  multiplicity: ${ paths }
- id: constellation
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
  ${ # Strongest Paths must be from 0 to 8.
  0 <= paths <= 8 }
- |-
  ${ # Updates must be from 0 to 1000 a second.
  0 <= updates <= 1000 }
- |-
  ${ # Only From must be empty, or a MAC address such as 02:00:00:00:00:01.
  len(transmitter.replace(":", "").replace("-", "")) in (0, 12) }

templates:
  imports: from gnuradio import multipath
  make: multipath.qt_adapter(${bandwidth}, ${paths}, ${updates}, ${transmitter}, ${antennas})
  callbacks:
  - set_transmitter(${transmitter})

documentation: |-
  Feeds the stock QT sinks from the fitted channel H and the received symbols Y.

  `profile` is the delay profile of paths and scatter together, in dB. It is for a Vector Sink of size
  256 that starts at -8e9 / bandwidth ns in steps of 1e9 / (8 * bandwidth) ns. `constellation` is for a
  Constellation Sink of type Complex Message. `delay` (ns), `doppler` (Hz) and `power` (dB) of the
  strongest paths are for Number Sinks; a path that is not there reads 0, 0 and -60.

  The frames' own bandwidth takes the place of the one set here. If the two differ, a warning gives the
  axis that the Vector Sink then needs.

file_format: 1

id: multipath_delay_doppler_map
label: QT Delay-Doppler Map
category: '[Multipath]'
flags: [python, need_qt_gui]

parameters:
- id: center_freq
  label: Carrier (Hz)
  dtype: real
  default: 5.9e9
- id: max_delay
  label: Delay Axis (ns)
  dtype: real
  default: '1000'
- id: max_doppler
  label: Doppler Axis (Hz)
  dtype: real
  default: '1500'
- id: transmitter
  label: Only From (MAC)
  dtype: string
  default: ''
  hide: ${ 'none' if transmitter else 'part' }
- id: redraws
  label: Redraws (1/s)
  dtype: real
  default: '5'
  hide: part
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: 10e6
  hide: part
- id: widen
  label: Widen Delay Axis
  dtype: bool
  default: 'True'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- id: paths
  domain: message
  optional: false

asserts:
- |-
  ${ # Carrier must be in hertz, such as 5.9e9.
  center_freq >= 1e3 }
- |-
  ${ # Delay Axis must be at least 1 ns.
  max_delay >= 1 }
- |-
  ${ # Doppler Axis must be at least 1 Hz.
  max_doppler >= 1 }
- |-
  ${ # Only From must be empty, or a MAC address such as 02:00:00:00:00:01.
  len(transmitter.replace(":", "").replace("-", "")) in (0, 12) }
- |-
  ${ # Redraws must be from 0.1 to 60 a second.
  0.1 <= redraws <= 60 }
- |-
  ${ # Bandwidth must be in hertz, such as 10e6.
  bandwidth >= 1e3 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.delay_doppler_map(
        ${center_freq},
        ${max_delay},
        ${max_doppler},
        ${transmitter},
        ${redraws},
        ${bandwidth},
        ${widen},
    )
    <% win = 'self._%s_win' % id %>\
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}
  callbacks:
  - set_limits(${max_delay}, ${max_doppler})
  - set_transmitter(${transmitter})

documentation: |-
  Shows the newest frame's paths, coloured by track, with bars of two standard deviations. The blue
  shade behind them is the power of the last 20 frames' paths. The sand-coloured haze is those frames'
  scatter, on the same dB scale, blurred over a resolution cell. The records' bandwidth sets that cell's
  size; Bandwidth is for records without one. A path whose deviations are not known has no bars.

  The delay axis widens to hold late echoes and scatter before the first path. To keep it as set, turn
  that off here or in the window. Zooming with the mouse turns it off too.

  The second axes give the extra path length, and how fast it shrinks. Choose the transmitter here or
  in the window; with none, it follows whichever is heard.

file_format: 1

id: multipath_path_history
label: QT Paths over Time
category: '[Multipath]'
flags: [python, need_qt_gui]

parameters:
- id: seconds
  label: Span (s)
  dtype: real
  default: '10'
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
  ${ # Span must be from 0.001 to 100000 s.
  1e-3 <= seconds <= 1e5 }
- |-
  ${ # Only From must be empty, or a MAC address such as 02:00:00:00:00:01.
  len(transmitter.replace(":", "").replace("-", "")) in (0, 12) }
- |-
  ${ # Redraws must be from 0.1 to 60 a second.
  0.1 <= redraws <= 60 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.path_history(${seconds}, ${transmitter}, ${redraws})
    <% win = 'self._%s_win' % id %>\
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}
  callbacks:
  - set_seconds(${seconds})
  - set_transmitter(${transmitter})

documentation: |-
  Shows the delay, Doppler and power of one transmitter's paths over time, coloured by track.

  The span is in the signal's own time.

file_format: 1

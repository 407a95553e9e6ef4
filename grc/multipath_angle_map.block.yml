id: multipath_angle_map
label: QT Angles of Arrival
category: '[Multipath]'
flags: [python, need_qt_gui]

parameters:
- id: max_delay_ns
  label: Delay Axis (ns)
  dtype: real
  default: '1000'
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
  ${ # Delay Axis must be from 1 to 1e7 ns.
  1 <= max_delay_ns <= 1e7 }
- |-
  ${ # Only From must be empty, or a MAC address such as 02:00:00:00:00:01.
  len(transmitter.replace(":", "").replace("-", "")) in (0, 12) }
- |-
  ${ # Redraws must be from 0.1 to 60 a second.
  0.1 <= redraws <= 60 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.angle_map(${max_delay_ns}, ${transmitter}, ${redraws})
    <% win = 'self._%s_win' % id %>\
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}
  callbacks:
  - set_transmitter(${transmitter})

documentation: |-
  Shows where one transmitter's paths come from, by angle and delay, coloured by track. The small dots
  are the paths of the frames before. The bars are two standard deviations long on each side.

  It needs records from a Sounder with several antennas and their spacing. The angle counts from
  broadside, and a line of antennas cannot tell its front from its back.

file_format: 1

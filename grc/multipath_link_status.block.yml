id: multipath_link_status
label: QT Link Status
category: '[Multipath]'
flags: [python, need_qt_gui]

parameters:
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
- id: status
  domain: message
  optional: true

asserts:
- |-
  ${ # Redraws must be from 0.1 to 60 a second.
  0.1 <= redraws <= 60 }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.link_status(${redraws})
    <% win = 'self._%s_win' % id %>\
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Counts frames, FCS failures, overflows, interruptions and skipped frames, and shows the newest
  frame's SNR and level. With a radio, set the gain so that the level stays below -15 dBFS.

  Connect `status` to the sounder or to Frame Sync for the overflows and interruptions.

file_format: 1

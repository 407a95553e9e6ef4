id: multipath_transmitter
label: 802.11p Transmitter
category: '[Multipath]'
flags: [python]

parameters:
- id: mcs
  label: Rate (MCS 0 to 7)
  dtype: int
  default: '2'
- id: length
  label: Length (bytes)
  dtype: int
  default: '1500'
- id: gap
  label: Gap (samples)
  dtype: int
  default: '1000'
- id: amplitude
  label: Amplitude (RMS)
  dtype: real
  default: '1.0'
- id: frames
  label: 'Frames (0: no end)'
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
- id: address
  label: Address (MAC)
  dtype: string
  default: 02:00:00:00:00:01
  hide: part
- id: add_fcs
  label: Add FCS to PDUs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- id: psdu
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- |-
  ${ # Rate must be an MCS from 0 to 7.
  0 <= mcs <= 7 }
- |-
  ${ # Length must be from 5 to 4095 bytes, or 0 to send only PDUs.
  length == 0 or 5 <= length <= 4095 }
- |-
  ${ # Gap must be at least 1 sample.
  gap >= 1 }
- |-
  ${ # Amplitude must not be negative.
  amplitude >= 0 }
- |-
  ${ # Frames must not be negative.
  frames >= 0 }
- |-
  ${ # Address must be a MAC address such as 02:00:00:00:00:01.
  len(address.replace(":", "").replace("-", "")) in (12,) }

templates:
  imports: from gnuradio import multipath
  make: |-
    multipath.transmitter(
        ${mcs},
        ${length},
        ${gap},
        ${amplitude},
        frames=${frames},
        address=${address},
        add_fcs=${add_fcs},
    )
  callbacks:
  - set_mcs(${mcs})
  - set_length(${length})
  - set_gap(${gap})
  - set_amplitude(${amplitude})

documentation: |-
  Makes frames at a sample rate equal to the bandwidth, each followed by a gap, with a `packet_len`
  tag over both. It sends the PDUs that come in on `psdu` and, whenever none waits, data frames of its
  own of the given length. With a length of 0 it sends PDUs only.

  Peaks are about four times the RMS, so keep the amplitude at 0.2 or less for a radio. It does not
  listen before it sends.

file_format: 1

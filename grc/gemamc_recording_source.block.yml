id: gemamc_recording_source
label: Recording Source
category: '[GEM AMC]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: more_paths
  label: More Files
  dtype: raw
  default: '[]'
  hide: part
- id: num_sensors
  label: Sensors
  dtype: int
  default: '1'
  hide: part
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: start
  label: Start (s)
  dtype: real
  default: '0'
  hide: ${ 'none' if start else 'part' }
- id: duration
  label: Duration (s)
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [To the end]
  hide: ${ 'none' if duration else 'part' }
- id: sample_rate
  label: Sample Rate
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [From the file]
  hide: ${ 'none' if sample_rate else 'part' }
- id: file_format
  label: Format
  dtype: string
  default: auto
  options: [auto, cf32, cs16, cs8, cu8]
  option_labels: [From the file, cf32, cs16, cs8, cu8]
  hide: part
- id: num_channels
  label: Raw Channels
  dtype: int
  default: '1'
  hide: part
- id: real
  label: Channel Pairs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [I and Q, Two real signals]
  hide: part

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ num_sensors }

asserts:
- ${ 1 <= num_sensors <= 64 }
- ${ num_channels >= 1 }
- ${ start >= 0 }
- ${ (duration or 0) >= 0 }
- ${ (sample_rate or 0) >= 0 }

templates:
  imports: from gnuradio import gemamc
  make: |-
    gemamc.recording_source(
        [${path}, *${more_paths}], ${num_sensors},
        repeat=${repeat},
        start=${start},
        duration=(${duration}) or None,
        sample_rate=(${sample_rate}) or None,
        format=${file_format} or None,
        num_channels=${num_channels},
        real=${real})

documentation: |-
  Plays a recording as one complex stream per sensor. It reads SigMF, WAV, File Meta Sink, .sdriq,
  BLUE, .npy and raw files, compressed files and FIFOs, a piece at a time. It does not throttle: put
  a Throttle after one output to watch at the recorded speed.

  Output:
    One complex stream per sensor. Integers are scaled so that full scale is 1, and real samples have
    Q = 0. As from a radio, tags give rx_rate, and the file's tunings (rx_freq) and times (rx_time).

  Parameters:
    File: the recording. Its channels are the sensors.
    More Files: a list of further files, such as ['b.cf32', 'c.cf32'], whose channels follow.
    Sensors: the number of outputs, which play the first channels.
    Repeat: start again at the end, instead of ending the flowgraph. Not for a pipe or a compressed file.
    Start, Duration: the part to play, in seconds.
    Sample Rate: in Hz, or from the file's header, sidecar or name. Start and Duration need one.
    Format: how raw samples are stored; type any other that gemamc classify takes.
    Raw Channels: how many channels are interleaved in a raw file.
    Channel Pairs: how to take a stereo WAV file, or two columns of real numbers in a .npy file.

file_format: 1

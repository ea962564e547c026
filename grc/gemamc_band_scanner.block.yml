id: gemamc_band_scanner
label: Band Scanner
category: '[GEM AMC]'
flags: [python]

parameters:
- id: num_sensors
  label: Sensors
  dtype: int
  default: '1'
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: frequency
  label: Tuned to (Hz)
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [From rx_freq tags]
- id: realtime
  label: Real Time
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: candidates
  label: Candidates
  dtype: string
  default: all
  options: [all, linear]
- id: max_signals
  label: Max Signals
  dtype: int
  default: '64'
  hide: part
- id: use_rx_time
  label: Use rx_time Tags
  category: Sensors
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: stall_timeout
  label: Stall Timeout (s)
  category: Sensors
  dtype: real
  default: '1.0'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ num_sensors }

outputs:
- domain: message
  id: signal
  optional: true
- domain: message
  id: waterfall
  optional: true

asserts:
- ${ 1 <= num_sensors <= 64 }
- ${ sample_rate > 0 }
- ${ frequency is None or frequency >= 0 }
- ${ 1 <= max_signals <= 1024 }

templates:
  imports: from gnuradio import gemamc
  make: |-
    gemamc.band_scanner(
        ${num_sensors},
        ${sample_rate},
        realtime=${realtime},
        frequency=${frequency},
        candidates=${candidates} or "all",
        max_signals=${max_signals},
        use_rx_time=${use_rx_time},
        stall_timeout=${stall_timeout})
  callbacks:
  - set_frequency(${frequency})

documentation: |-
  Finds every signal in the band, steady or in bursts, names its modulation, and follows it while it lasts.

  Input
  One complex stream per sensor, all of the same band. Real audio has Q = 0.

  Output
  signal: a dictionary when a signal starts, changes and ends: event, id, start, duration, center, bandwidth, symbol_rate, modulation, probability, snr_db, reason, frequency and parameters.
  waterfall: for the QT GUI Band Display.

  Parameters
  Where a field has a drop-down list, you can also type a value.
  Sample Rate: of the streams. It cannot change while the flowgraph runs.
  Tuned to: makes frequencies absolute, for a source that sends no rx_freq tags. A change ends every signal.
  Real Time: Yes for radios. The block never holds up its sources, and skips the samples that it has no time for. No scans every sample.
  Candidates: all, linear (ten PSK, QAM and APSK constellations), or names with commas.
  Max Signals: where more are on at once, the strongest are taken, and the log says so.
  Use rx_time Tags: No for radios that stamp their samples but share no clock.
  Stall Timeout: the silence after which a sensor is named in the log and, in real time, left out.

file_format: 1

id: gemamc_gem_amc_sink
label: GEM AMC Sink
category: '[GEM AMC]'
flags: [python]

parameters:
- id: num_sensors
  label: Sensors
  dtype: int
  default: '4'
  hide: part
# A field with options takes typed values too. Saved flowgraphs have 0 or '' where None is offered.
- id: sps
  label: Samples per Symbol
  dtype: raw
  default: '4'
  options: ['None']
  option_labels: [Estimate]
- id: num_symbols
  label: Symbols per Window
  dtype: int
  default: '100'
- id: candidates
  label: Candidates
  dtype: string
  default: all
  options: [all, linear, 'BPSK,QPSK,8PSK,16QAM']
- id: rolloff
  label: Roll-off
  dtype: raw
  default: '0.3'
  options: ['None']
  option_labels: [Estimate]
- id: realtime
  label: Real Time
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: find_bursts
  label: Find Bursts
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if find_bursts else 'part' }
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [Not known]
  hide: ${ 'none' if sample_rate else 'part' }
- id: center
  label: Centre Offset
  dtype: raw
  default: '0'
  options: ['0', 'None']
  option_labels: [0 Hz, Estimate]
  hide: ${ 'part' if center == 0 else 'none' }
- id: start_tag
  label: Start Tag (optional)
  dtype: string
  default: ''
  hide: ${ 'none' if start_tag else 'part' }
- id: accumulate
  label: Accumulate (windows)
  dtype: int
  default: '0'
  options: ['0']
  option_labels: ['Off']
  hide: ${ 'none' if accumulate else 'part' }
- id: max_offset
  label: Max Offset (samples)
  category: Sensors
  dtype: int
  default: '32768'
  options: ['0']
  option_labels: [Already aligned]
  hide: part
- id: max_lag
  label: Max Lag (symbols)
  category: Sensors
  dtype: real
  default: '8'
  hide: part
- id: max_cfo
  label: Max Carrier Offset (cycles/symbol)
  category: Sensors
  dtype: real
  default: '0.1'
  options: ['0']
  option_labels: [Exact carrier and clock]
  hide: part
- id: noise_power
  label: Noise Power
  category: Sensors
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [Estimate]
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
- id: span
  label: Pulse Span (symbols)
  category: Method
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [From the roll-off]
  hide: part
- id: init
  label: Initialisation
  category: Method
  dtype: string
  default: sa
  options: [sa, sa_paper]
  option_labels: ['Align, then anneal', Algorithm 1 as printed]
  hide: part
- id: seed
  label: Seed
  category: Method
  dtype: int
  default: '0'
  hide: part
- id: keywords
  label: More Keywords
  category: Method
  dtype: raw
  default: '{}'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ num_sensors }
- domain: message
  id: config
  optional: true

outputs:
- domain: message
  id: decision
  optional: true
- domain: message
  id: symbols
  optional: true

asserts:
- ${ 1 <= num_sensors <= 64 }
- ${ not sps or sps >= 1 }
- ${ 8 <= num_symbols <= 65536 }
- ${ 0 <= (rolloff or 0) <= 1 }
- ${ center is None or abs(center) <= (sample_rate or 1) / 2 }
- ${ 0 <= max_cfo <= 0.5 }
- ${ max_offset >= 0 and max_lag >= 0 and accumulate >= 0 and (sample_rate or 0) >= 0 }
- ${ not (find_bursts and start_tag) }

templates:
  imports: from gnuradio import gemamc
  make: |-
    gemamc.gem_amc_sink(
        ${num_sensors},
        (${sps}) or None,
        ${num_symbols},
        realtime=${realtime},
        **{
            "candidates": ${candidates} or None,
            "rolloff": (${rolloff}) or None,
            "sample_rate": (${sample_rate}) or None,
            "center": ${center},
            "start_tag": ${start_tag} or None,
            "find_bursts": ${find_bursts},
            "accumulate": ${accumulate},
            "max_offset": ${max_offset},
            "max_lag": ${max_lag},
            "max_cfo": ${max_cfo},
            "noise_power": (${noise_power}) or None,
            "use_rx_time": ${use_rx_time},
            "stall_timeout": ${stall_timeout},
            "span": (${span}) or None,
            "init": ${init},
            "seed": ${seed},
            **${keywords},
        })
  callbacks:
  - 'configure_or_log(**{"sps": (${sps}) or None})'
  - 'configure_or_log(**{"num_symbols": ${num_symbols}})'
  - 'configure_or_log(**{"candidates": ${candidates} or None})'
  - 'configure_or_log(**{"rolloff": (${rolloff}) or None})'
  - 'configure_or_log(**{"sample_rate": (${sample_rate}) or None, "center": ${center}})'
  - 'configure_or_log(**{"start_tag": ${start_tag} or None})'
  - 'configure_or_log(**{"find_bursts": ${find_bursts}})'
  - 'configure_or_log(**{"accumulate": ${accumulate}})'
  - 'configure_or_log(**{"max_offset": ${max_offset}})'
  - 'configure_or_log(**{"max_lag": ${max_lag}})'
  - 'configure_or_log(**{"max_cfo": ${max_cfo}})'
  - 'configure_or_log(**{"noise_power": (${noise_power}) or None})'

documentation: |-
  Names the modulation that one or more radios hear from one emitter, once per window. It finds each radio's gain, phase, delay and carrier offset, follows Doppler, and leaves out radios that hear nothing useful.

  Input
  One complex stream per sensor, all at the same sample rate. Real audio has Q = 0.
  config: a dictionary of settings to change, or a pair (name . value). A bad message is logged and changes nothing.

  Output
  decision: one dictionary per window: modulation (a candidate, "none" or "unknown"), reason, probabilities, snr_db, sensors, offset and more.
  symbols: a PDU of the decided symbols. Its metadata holds the soft symbols (combined) and the ideal points.

  Parameters
  Where a field has a drop-down list, you can also type a value.
  Samples per Symbol: any number above 1, whole or not. 1 means synchronised symbols. Above 16 the block decimates.
  Symbols per Window: 100 for PSK up to 8PSK, 256 for QAM and APSK.
  Candidates: linear is ten common PSK, QAM and APSK constellations; all adds the other families. Or list names with commas.
  Roll-off: of the root-raised-cosine pulse. A typed 0 also means Estimate.
  Real Time: Yes for radios. The block never holds up its sources, skips the windows that it has no time for, and goes on without a stalled sensor. No classifies every window.
  Find Bursts: Yes places windows inside bursts, and shortens them to fit. No cuts them back to back.
  Sample Rate: the unit of Centre Offset, and the rate at which rx_time tags are read.
  Centre Offset: where the signal lies in the streams, in Hz, or in cycles per sample without a Sample Rate. It may be half the symbol rate off.
  Start Tag: if given, a window starts at each tag with this key.
  Accumulate: adds a steadier verdict over about this many windows, under the key accumulated.
  Max Offset: how far apart the streams may start or slip, in samples after any decimation.
  Max Lag: the delay between sensors that is taken up within a window.
  Max Carrier Offset: how far a sensor's carrier may lie from the centre.
  Noise Power: the variance per sample: one value, or a list with one per sensor.
  Use rx_time Tags: No for radios that stamp their samples but share no clock.
  Stall Timeout: the silence after which a sensor is named in the log.
  More Keywords: a dictionary of further gemamc.Classifier keywords, such as {"max_iterations": 50} or your own {"candidates": {"name": points}}.

file_format: 1

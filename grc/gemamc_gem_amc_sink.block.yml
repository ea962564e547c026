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
- id: sps
  label: Samples a Symbol
  dtype: real
  default: '4'
- id: num_symbols
  label: Symbols a Window
  dtype: int
  default: '100'
- id: candidates
  label: Candidates
  dtype: string
  default: ''
  hide: ${ 'none' if candidates else 'part' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.3'
- id: realtime
  label: Real Time
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: center
  label: Centre Offset
  dtype: raw
  default: '0'
  hide: ${ 'part' if center == 0 else 'none' }
- id: start_tag
  label: Start Tag
  dtype: string
  default: ''
  hide: ${ 'none' if start_tag else 'part' }
- id: accumulate
  label: Accumulate (windows)
  dtype: int
  default: '0'
  hide: ${ 'none' if accumulate else 'part' }
- id: max_offset
  label: Max Offset (samples)
  category: Sensors
  dtype: int
  default: '32768'
  hide: part
- id: max_lag
  label: Max Lag (symbols)
  category: Sensors
  dtype: real
  default: '8'
  hide: part
- id: max_cfo
  label: Max CFO (cycles a symbol)
  category: Sensors
  dtype: real
  default: '0.1'
  hide: part
- id: noise_power
  label: Noise Power
  category: Sensors
  dtype: raw
  default: '0'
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
  dtype: int
  default: '0'
  hide: part
- id: init
  label: Start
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
- ${ sps in (0, 1) or sps >= 2 }
- ${ 8 <= num_symbols <= 65536 }
- ${ 0 <= rolloff <= 1 }
- ${ center is None or abs(center) <= (sample_rate or 1) / 2 }
- ${ 0 <= max_cfo <= 0.5 }
- ${ max_offset >= 0 and max_lag >= 0 and accumulate >= 0 and sample_rate >= 0 }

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
  - 'configure_or_log(**{"accumulate": ${accumulate}})'
  - 'configure_or_log(**{"max_offset": ${max_offset}})'
  - 'configure_or_log(**{"max_lag": ${max_lag}})'
  - 'configure_or_log(**{"max_cfo": ${max_cfo}})'
  - 'configure_or_log(**{"noise_power": (${noise_power}) or None})'

documentation: |-
  Names the PSK or QAM modulation that one or more radios hear from one emitter, a window at a time. It finds each radio's gain, phase, delay and carrier offset by itself, and leaves out those that hear nothing useful.

  Input
  One complex stream a sensor, all at the same sample rate.
  config: a dictionary of settings to change, or a pair (name . value). A bad message is logged and changes nothing.

  Output
  decision: a dictionary a window: modulation (a candidate, "none" or "unknown"), best, probabilities, log_likelihoods, snr_db, sensors, window, offset, shifts and skipped.
  symbols: a PDU of the decided symbols. Its metadata holds the soft symbols (combined) and the ideal points.

  Parameters
  Samples a Symbol: any real number above 1, or 1 for synchronised symbols. 0 estimates it. Above 16 the block decimates.
  Symbols a Window: more symbols tell denser constellations apart.
  Candidates: names with commas, such as QPSK,8PSK,16QAM. Empty is the default ten.
  Roll-off: of the root-raised-cosine pulse. 0 estimates it.
  Real Time: Yes for radios. The block never holds up its sources, skips the windows that it cannot afford, and goes on without a stalled sensor. No classifies every window.
  Sample Rate: in Hz, or 0 if unknown. It is the unit of Centre Offset, and reads rx_time tags.
  Centre Offset: where the signal lies in the streams, in Hz, or in cycles a sample without a Sample Rate. None estimates and follows it.
  Start Tag: a window starts at each tag with this key. Empty runs windows back to back.
  Accumulate: adds a steadier verdict over about this many windows, under the key accumulated.
  Max Offset: how far apart the streams may start or slip, after any decimation. 0 takes them as aligned.
  Max Lag: the delay between sensors that is taken up within a window.
  Max CFO: the largest carrier offset. 0 is an exact carrier and clock.
  Noise Power: per-sample variance, one value or a list with one a sensor. 0 estimates it.
  Use rx_time Tags: No for radios that stamp their samples but share no clock.
  Stall Timeout: the silence after which a sensor is named in the log.
  Pulse Span: 0 chooses it from the roll-off.
  More Keywords: a dictionary of further gemamc.Classifier keywords, such as {"max_iterations": 50} or your own {"candidates": {"name": points}}.

file_format: 1

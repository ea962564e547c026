id: gemamc_gem_demodulator
label: GEM Demodulator
category: '[GEM AMC]'
flags: [python]

parameters:
- id: num_sensors
  label: Sensors
  dtype: int
  default: '4'
  hide: part
- id: sps
  label: Samples per Symbol
  dtype: raw
  default: '4'
  options: ['None']
  option_labels: [Estimate]
- id: candidates
  label: Modulation
  dtype: string
  default: all
  options: [all, linear, BPSK, QPSK, 8PSK, 16QAM, OQPSK, GMSK, 2FSK, 4FSK, OOK]
- id: rolloff
  label: Roll-off
  dtype: raw
  default: '0.3'
  options: ['None']
  option_labels: [Estimate]
- id: sync_word
  label: Sync Word (optional)
  dtype: string
  default: ''
  hide: ${ 'none' if sync_word else 'part' }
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
- id: num_symbols
  label: Symbols per Window
  category: Method
  dtype: int
  default: '256'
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

outputs:
- domain: stream
  dtype: complex
- domain: message
  id: decision
  optional: true

asserts:
- ${ 1 <= num_sensors <= 64 }
- ${ not sps or sps >= 1 }
- ${ 8 <= num_symbols <= 65536 }
- ${ 0 <= (rolloff or 0) <= 1 }
- ${ center is None or abs(center) <= (sample_rate or 1) / 2 }
- ${ 0 <= max_cfo <= 0.5 }
- ${ max_offset >= 0 and max_lag >= 0 and (sample_rate or 0) >= 0 }

templates:
  imports: from gnuradio import gemamc
  make: |-
    gemamc.gem_demodulator(
        ${num_sensors},
        (${sps}) or None,
        ${num_symbols},
        **{
            "candidates": ${candidates} or None,
            "sync_word": ${sync_word} or None,
            "rolloff": (${rolloff}) or None,
            "sample_rate": (${sample_rate}) or None,
            "center": ${center},
            "max_offset": ${max_offset},
            "max_lag": ${max_lag},
            "max_cfo": ${max_cfo},
            "use_rx_time": ${use_rx_time},
            "stall_timeout": ${stall_timeout},
            **${keywords},
        })

documentation: |-
  Combines one or more unsynchronised radios into one stream of soft symbols. It finds the modulation, and follows each radio's clock, carrier, fading and echoes. There is no loop to tune.

  Input
  One complex stream per sensor, all at the same sample rate. Real audio has Q = 0.

  Output
  One soft symbol per item, on a constellation of unit mean energy. BPSK, FSK and OOK lie on the real axis. Nothing comes out between bursts. A tag "lock" marks each start, change, slip and loss, with the modulation, snr_db and the input's sample.
  decision: as from the GEM AMC Sink. While the lock holds, it comes only now and then.

  Parameters
  Where a field has a drop-down list, you can also type a value. None can change while the flowgraph runs.
  Samples per Symbol: any number above 1, whole or not. 1 means synchronised symbols.
  Modulation: one name if you know it. Otherwise the names or groups, with commas, among which to find it.
  Roll-off: of the root-raised-cosine pulse. Another pulse is learnt from the signal.
  Sync Word: known bits such as 0x1ACFFC1D or 0b01111110, or points such as 1+1j,1-1j,... Without one, PSK and QAM may come out turned by a symmetry of their constellation.
  Sample Rate: the unit of Centre Offset, and the rate at which rx_time tags are read.
  Centre Offset: where the signal lies in the streams, in Hz, or in cycles per sample without a Sample Rate.
  Max Offset: how far apart the streams may start or slip, in samples after any decimation.
  Max Lag: the delay between sensors that is taken up without moving the streams.
  Max Carrier Offset: how far a sensor's carrier may lie from the centre when the lock begins.
  Use rx_time Tags: No for radios that stamp their samples but share no clock.
  Stall Timeout: seconds without samples after which the other sensors go on alone.
  Symbols per Window: from which the modulation is found. Raise it for a weak or dense constellation.
  More Keywords: a dictionary of further keywords of gem_demodulator or gemamc.Classifier.

file_format: 1

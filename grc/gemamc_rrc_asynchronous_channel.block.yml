id: gemamc_rrc_asynchronous_channel
label: RRC Asynchronous Channel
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
  dtype: real
  default: '4'
- id: snr_db
  label: Es/N0 (dB)
  dtype: raw
  default: '10'
  hide: ${ 'none' if gains is None else 'part' }
- id: fading
  label: Fading
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Rayleigh blocks, Steady]
- id: num_symbols
  label: Symbols per Block
  dtype: int
  default: '100'
  hide: ${ 'none' if fading else 'part' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.3'
  hide: part
# A field with options takes typed values too. Saved flowgraphs have a span of 0 for None.
- id: span
  label: Pulse Span (symbols)
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [From the roll-off]
  hide: part
- id: noise_power
  label: Noise Power
  dtype: raw
  default: '1.0'
  options: ['0']
  option_labels: [No noise]
  hide: part
- id: gains
  label: Gains
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [From Es/N0]
  hide: ${ 'part' if gains is None else 'none' }
- id: phases
  label: Phases (rad)
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [Random]
  hide: ${ 'part' if phases is None else 'none' }
- id: delays
  label: Delays (symbols)
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: [Random]
  hide: ${ 'part' if delays is None else 'none' }
- id: tag_key
  label: Truth Tag (optional)
  dtype: string
  default: truth
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: pulse
  label: Pulse
  category: Impairments
  dtype: string
  default: rrc
  options: [rrc, raised_cosine, gaussian, rectangular]
  option_labels: [Root raised cosine, Raised cosine, Gaussian, Rectangular]
  hide: ${ 'part' if pulse == 'rrc' else 'none' }
- id: cfo
  label: Carrier Offset (cycles/symbol)
  category: Impairments
  dtype: raw
  default: '0'
  hide: ${ 'part' if cfo == 0 else 'none' }
- id: cfo_spread
  label: Offset Spread (cycles/symbol)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'part' if cfo_spread == 0 else 'none' }
- id: drift
  label: Drift (cycles/symbol^2)
  category: Impairments
  dtype: raw
  default: '0'
  hide: ${ 'part' if drift == 0 else 'none' }
- id: phase_noise
  label: Phase Noise (rad/sqrt(symbol))
  category: Impairments
  dtype: raw
  default: '0'
  hide: ${ 'part' if phase_noise == 0 else 'none' }
- id: rate_error
  label: Symbol Rate Error
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'part' if rate_error == 0 else 'none' }
- id: lag_spread
  label: Lag Spread (symbols)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'part' if lag_spread == 0 else 'none' }
- id: echo
  label: Half-Symbol Echo (amplitude)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'part' if echo == 0 else 'none' }
- id: delay_spread
  label: Delay Spread (symbols)
  category: Impairments
  dtype: real
  default: '0'
  options: ['0']
  option_labels: [Flat channel]
  hide: ${ 'part' if delay_spread == 0 else 'none' }
- id: interferer_db
  label: Co-channel Interferer (dB)
  category: Impairments
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: ['Off']
  hide: ${ 'part' if interferer_db is None else 'none' }
- id: neighbour_db
  label: Neighbour (dB)
  category: Impairments
  dtype: raw
  default: 'None'
  options: ['None']
  option_labels: ['Off']
  hide: ${ 'part' if neighbour_db is None else 'none' }
- id: neighbour_offset
  label: Neighbour Offset (symbol rates)
  category: Impairments
  dtype: real
  default: '1.3'
  hide: part
- id: gain_spread_db
  label: Gain Spread (dB)
  category: Front End
  dtype: real
  default: '0'
  hide: ${ 'part' if gain_spread_db == 0 else 'none' }
- id: noise_spread_db
  label: Noise Floor Spread (dB)
  category: Front End
  dtype: real
  default: '0'
  hide: ${ 'part' if noise_spread_db == 0 else 'none' }
- id: noise_colour
  label: Noise Colour
  category: Front End
  dtype: real
  default: '0'
  hide: ${ 'part' if noise_colour == 0 else 'none' }
- id: dc
  label: DC (x RMS)
  category: Front End
  dtype: raw
  default: '0'
  hide: ${ 'part' if dc == 0 else 'none' }
- id: iq_gain_db
  label: IQ Gain Error (dB)
  category: Front End
  dtype: raw
  default: '0'
  hide: ${ 'part' if iq_gain_db == 0 else 'none' }
- id: iq_phase
  label: IQ Phase Error (rad)
  category: Front End
  dtype: raw
  default: '0'
  hide: ${ 'part' if iq_phase == 0 else 'none' }
- id: clip
  label: Clip Level (x RMS)
  category: Front End
  dtype: raw
  default: '0'
  options: ['0']
  option_labels: [No clipping]
  hide: ${ 'part' if clip == 0 else 'none' }
- id: outlier_rate
  label: Outlier Rate
  category: Front End
  dtype: raw
  default: '0'
  hide: ${ 'part' if outlier_rate == 0 else 'none' }
- id: outlier_db
  label: Outlier Power (dB)
  category: Front End
  dtype: real
  default: '20'
  hide: part

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ num_sensors }

asserts:
- ${ 1 <= num_sensors <= 64 }
- ${ 1 <= sps <= 4096 }
- ${ 1 <= num_symbols <= 65536 }
- ${ 0 <= rolloff <= 1 }
- ${ not span or 2 <= span <= 256 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import gemamc
  make: |-
    gemamc.rrc_asynchronous_channel(
        ${num_sensors}, ${sps}, ${snr_db},
        fading=${fading},
        num_symbols=${num_symbols},
        rolloff=${rolloff},
        span=(${span}) or None,
        noise_power=${noise_power},
        gains=${gains},
        phases=${phases},
        delays=${delays},
        tag_key=${tag_key},
        seed=${seed},
        pulse=${pulse},
        cfo=${cfo},
        cfo_spread=${cfo_spread},
        drift=${drift},
        phase_noise=${phase_noise},
        rate_error=${rate_error},
        lag_spread=${lag_spread},
        echo=${echo},
        delay_spread=${delay_spread},
        interferer_db=${interferer_db},
        neighbour_db=${neighbour_db},
        neighbour_offset=${neighbour_offset},
        gain_spread_db=${gain_spread_db},
        noise_spread_db=${noise_spread_db},
        noise_colour=${noise_colour},
        dc=${dc},
        iq_gain_db=${iq_gain_db},
        iq_phase=${iq_phase},
        clip=${clip},
        outlier_rate=${outlier_rate},
        outlier_db=${outlier_db},
    )
  # Quoted keys, as GRC puts "self." before any bare word that names a variable.
  callbacks:
  - 'configure_or_log(**{"snr_db": ${snr_db}})'
  - 'configure_or_log(**{"fading": ${fading}})'
  - 'configure_or_log(**{"num_symbols": ${num_symbols}})'
  - 'configure_or_log(**{"rolloff": ${rolloff}})'
  - 'configure_or_log(**{"noise_power": ${noise_power}})'
  - 'configure_or_log(**{"gains": ${gains}})'
  - 'configure_or_log(**{"phases": ${phases}})'
  - 'configure_or_log(**{"delays": ${delays}})'
  - 'configure_or_log(**{"pulse": ${pulse}})'
  - 'configure_or_log(**{"cfo": ${cfo}})'
  - 'configure_or_log(**{"cfo_spread": ${cfo_spread}})'
  - 'configure_or_log(**{"drift": ${drift}})'
  - 'configure_or_log(**{"phase_noise": ${phase_noise}})'
  - 'configure_or_log(**{"rate_error": ${rate_error}})'
  - 'configure_or_log(**{"lag_spread": ${lag_spread}})'
  - 'configure_or_log(**{"echo": ${echo}})'
  - 'configure_or_log(**{"delay_spread": ${delay_spread}})'
  - 'configure_or_log(**{"interferer_db": ${interferer_db}})'
  - 'configure_or_log(**{"neighbour_db": ${neighbour_db}})'
  - 'configure_or_log(**{"neighbour_offset": ${neighbour_offset}})'
  - 'configure_or_log(**{"gain_spread_db": ${gain_spread_db}})'
  - 'configure_or_log(**{"noise_spread_db": ${noise_spread_db}})'
  - 'configure_or_log(**{"noise_colour": ${noise_colour}})'
  - 'configure_or_log(**{"dc": ${dc}})'
  - 'configure_or_log(**{"iq_gain_db": ${iq_gain_db}})'
  - 'configure_or_log(**{"iq_phase": ${iq_phase}})'
  - 'configure_or_log(**{"clip": ${clip}})'
  - 'configure_or_log(**{"outlier_rate": ${outlier_rate}})'
  - 'configure_or_log(**{"outlier_db": ${outlier_db}})'

documentation: |-
  Your symbols as several sensors hear them: a root-raised-cosine pulse, and each sensor's own
  gain, phase, delay and noise. Symbol n peaks at sample (span / 2 + n + delay) * sps.

  Input:
    Complex symbols, one per item. Es/N0 holds where their mean energy is 1.

  Output:
    One complex stream per sensor. The first sample of each block has a tag whose dictionary holds
    block, first_symbol, gain, phase, delay, cfo and noise_power.

  Parameters:
    Where a field has a drop-down list, you can also type a value.
    Sensors: the number of outputs, 1 to 64.
    Samples per Symbol: any real number above 1, or 1 for symbols with no pulse.
    Es/N0: each sensor's mean. This and most others are one value, or a list with one per sensor.
    Fading: Rayleigh draws a new gain, phase and delay for each block; Steady keeps one channel.
    Symbols per Block: give the sink the same number, and the Truth Tag as its start tag: each
      window is then one block.
    Roll-off, Pulse Span: the pulse. The span can follow the roll-off, as the sink's does.
    Noise Power: the variance of a sample; 0 is no noise.
    Gains, Phases, Delays: type values to fix them. Gains replace Es/N0.
    Truth Tag: the tags' key; empty for no tags.
    Seed: the same seed gives the same streams.
    Impairments, Front End: faults of real radios, all off by default. A spread gives each sensor
      its own value within plus and minus that much. docs/simulation.md defines each.

  All but Sensors, Samples per Symbol, Pulse Span, Truth Tag and Seed can change while the flowgraph
  runs, from the next block on.

file_format: 1

id: gemamc_throttle
label: Throttle (any 3.10)
category: '[GEM AMC]'
flags: [throttle, python]

parameters:
- id: samples_per_second
  label: Sample Rate
  dtype: real
  default: samp_rate

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ samples_per_second > 0 }

templates:
  imports: from gnuradio import blocks
  make: blocks.throttle(gr.sizeof_gr_complex, ${samples_per_second}, True)
  callbacks:
  - set_sample_rate(${samples_per_second})

documentation: |-
  GNU Radio's own throttle, for flowgraphs that must open in every 3.10 release. Of the two stock
  entries, one is missing before 3.10.6 and the other is deprecated from then on.

  Input, Output:
    A complex stream, unchanged. rx_rate tags do not change the pace.

  Parameters:
    Sample Rate: the samples per second to let through.

file_format: 1

id: gemamc_decision_logger
label: Decision Logger
category: '[GEM AMC]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: decisions.jsonl

inputs:
- domain: message
  id: decision

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import gemamc
  make: gemamc.decision_logger(${path})

documentation: |-
  Appends each decision to a file, as one line of JSON with the time (UTC) and a format version.

  A kill loses at most the line being written. A full disk is reported in the log; the flowgraph runs on, and writing resumes when there is room.

  Input
  decision: the GEM AMC Sink's port of the same name.

  Output
  None. Read the file with gemamc.decision_log.read_log, jq or pandas.

  Parameters
  File: created if missing, and never overwritten.

file_format: 1

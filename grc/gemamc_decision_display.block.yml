id: gemamc_decision_display
label: QT GUI Decision Display
category: '[GEM AMC]'
flags: [python]

parameters:
- id: name
  label: Name
  dtype: string
  default: '""'
  hide: ${ 'none' if name else 'part' }
- id: update_time
  label: Update Period (s)
  dtype: real
  default: '0.1'
  hide: part
- id: history
  label: History
  dtype: int
  default: '200'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: decision
- domain: message
  id: symbols
  optional: true

asserts:
- ${ 0.02 <= update_time <= 3600 }
- ${ 1 <= history <= 10000 }

templates:
  imports: from gnuradio import gemamc
  make: |-
    <%
        win = 'self._%s_win' % id
    %>\
    gemamc.decision_display(${name}, update_time=${update_time}, history=${history})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Shows the latest decision, each candidate's probability, the combined symbols over the ideal
  points, each sensor's Es/N0, and recent decisions. It draws on the GUI thread and never holds up
  the flowgraph.

  Input:
    decision: the port of that name on the GEM AMC sink.
    symbols: likewise. Without it the constellation stays empty.

  Output:
    None.

  Parameters:
    Name: a title above the decision.
    Update Period: seconds between redraws, at least 0.02.
    History: how many of the latest decisions are shown.
    GUI Hint: the place in the window, as for the stock QT GUI sinks.

file_format: 1

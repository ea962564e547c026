id: gemamc_band_display
label: QT GUI Band Display
category: '[GEM AMC]'
flags: [python]

parameters:
- id: name
  label: Name
  dtype: string
  default: '""'
  hide: ${ 'none' if name else 'part' }
- id: history
  label: History (s)
  dtype: real
  default: '10'
- id: update_time
  label: Update Period (s)
  dtype: real
  default: '0.1'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: signal
- domain: message
  id: waterfall

asserts:
- ${ 0.02 <= update_time <= 3600 }
- ${ 0.1 <= history <= 600 }

templates:
  imports: from gnuradio import gemamc
  make: |-
    <%
        win = 'self._%s_win' % id
    %>\
    gemamc.band_display(${name}, history=${history}, update_time=${update_time})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Shows a waterfall with a labelled box on each signal, and a table with one row per emitter. It draws on the GUI thread and never holds up the flowgraph.

  Input
  signal, waterfall: the ports of those names on the Band Scanner.

  Parameters
  Name: a title above the waterfall.
  History: the seconds that the waterfall and the table cover.
  Update Period: seconds between redraws, at least 0.02.
  GUI Hint: the place in the window, as for the stock QT GUI sinks.

file_format: 1

# A bypass that holds an outlet, and a signal that reveals it. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 34 m2
    arrangement: shell_and_tube
    hot:
      fluid: water
      # The data sheet's point, at which the clean K holds.
      design_flow: 149.5 m3/h
      design_in: 66.0 degC
      design_out: 48.2 degC
    cold:
      fluid: water
      design_flow: 177.5 m3/h
      design_in: 24.0 degC
      design_out: 38.7 degC
    limit: {r_f: 0.000132 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    # Which outlet is held, and by which valve.
    control: {holds: cold_out, valve: bypass, set_point: 34.7 degC}
    # Where the outlet thermometer is, and what the flow meter sees.
    bypass:
      side: cold
      outlet: mixed
      flow: total
      curve: {0 %: 0 %, 25 %: 17.5 %, 50 %: 40 %, 75 %: 67.5 %, 100 %: 100 %}
    signals:
      hot_flow: {unit: m3/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.1 K}
      hot_out: {unit: degC, accuracy: 0.1 K}
      cold_flow: {unit: m3/h, accuracy: 1 %}
      cold_in: {unit: degC, accuracy: 0.1 K}
      cold_out: {unit: degC, accuracy: 0.1 K}
      # Gives the share that goes round.
      bypass_position: {unit: '%'}

# A steam heater with a control valve and a pressure gauge. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 2.98 m2
    arrangement: shell_and_tube
    hot:
      fluid: steam
      # In the shell, when clean.
      design_pressure: 1.61 barg
    cold:
      fluid: water
      # The data sheet's point, at which the clean K holds.
      design_flow: 18.33 m3/h
      design_in: 58.0 degC
      design_out: 86.9 degC
    # From the data sheet, without its fouling allowance.
    clean: {k: 3687 W/m2K}
    limit: {r_f: 0.000134 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    # Which outlet is held, and by which valve.
    control: {holds: cold_out, valve: hot, set_point: 86.9 degC}
    signals:
      # After the control valve, never the header's.
      hot_pressure: {unit: barg}
      cold_flow: {unit: m3/h, accuracy: 1 %}
      cold_in: {unit: degC, accuracy: 0.1 K}
      cold_out: {unit: degC, accuracy: 0.1 K}

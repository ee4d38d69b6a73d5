# Crude heated in two shells, with a temperature cross. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 578 m2
    arrangement: shell_and_tube
    # Alike, in series; the area is that of all of them.
    shells: 2
    hot:
      fluid: {api_gravity: 34, viscosity: {40 degC: 4.2 cSt, 100 degC: 1.6 cSt}}
      # The data sheet's point, at which the clean K holds.
      design_flow: 190.6 t/h
      design_in: 251.0 degC
      design_out: 148.0 degC
    cold:
      fluid: {api_gravity: 33, viscosity: {40 degC: 7 cSt, 100 degC: 2.4 cSt}}
      design_flow: 345.4 Sm3/h
      design_in: 116.0 degC
      design_out: 187.2 degC
    limit: {r_f: 0.000784 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    signals:
      hot_flow: {unit: t/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.5 K}
      hot_out: {unit: degC, accuracy: 0.5 K}
      cold_flow: {unit: Sm3/h, accuracy: 1 %}
      cold_in: {unit: degC, accuracy: 0.5 K}
      cold_out: {unit: degC, accuracy: 0.5 K}

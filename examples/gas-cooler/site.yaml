# Compressed natural gas in an air cooler, with live advice. The plant is simulated.
# In this folder, run: foulwatch advise site.yaml log.csv
version: 1
site: sim
exchangers:
  gas_cooler:
    area: 388 m2
    arrangement: crossflow
    hot:
      fluid:
        cp: {20 degC: 2628 J/kgK, 35 degC: 2597 J/kgK, 50 degC: 2585 J/kgK}
        density: {20 degC: 40.07 kg/m3, 35 degC: 37.38 kg/m3, 50 degC: 35.09 kg/m3}
        viscosity: {20 degC: 0.012 cP, 35 degC: 0.0124 cP, 50 degC: 0.01281 cP}
        conductivity: {20 degC: 0.03808 W/mK, 35 degC: 0.03977 W/mK, 50 degC: 0.04162 W/mK}
      design_flow: 337.2 t/h
      design_in: 50.0 degC
    cold: {fluid: air, design_flow: 2012 t/h, design_in: 20.0 degC, fans: 6}
    limit: {k_ratio: 0.75}
    last_cleaned: 2026-06-17
    thermal_lag: 3 h
    signals:
      hot_flow: {unit: t/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.1 K}
      hot_out: {unit: degC, accuracy: 0.1 K}
      cold_in: {unit: degC, accuracy: 0.1 K}
      fan_speed: {unit: '%'}
    advice:
      # Hydrates form under the floor, and the pipeline's coating suffers over the ceiling.
      hot_out: {min: 20.0 degC, max: 33.0 degC}
      fan_speed: {min: 20 %, max: 100 %}
      fan_power: 100 kW

version: 1
site: sim
exchangers:
  hx1:
    area: 5.13 m2
    arrangement: counterflow
    hot: {fluid: water, design_flow: 0.37463 m3/h}
    cold: {fluid: air, design_flow: 0.875187 t/h}
    clean: {k: 51.2 W/m2K}
    limit: {r_f: 0.0169 m2K/W}
    signals:
      hot_flow: {unit: m3/h, accuracy: 3 %}
      hot_in: {unit: degC, accuracy: 0.5 K}
      hot_out: {unit: degC, accuracy: 0.5 K}
      cold_flow: {unit: t/h, accuracy: 3 %}
      cold_in: {unit: degC, accuracy: 0.5 K}
      cold_out: {unit: degC, accuracy: 0.5 K}
      cold_dp: {unit: kPa, accuracy: 6 %}

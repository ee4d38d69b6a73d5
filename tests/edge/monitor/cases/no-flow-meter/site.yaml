version: 1
site: works
exchangers:
  e1:
    area: 40 m2
    hot: {fluid: condensing}
    cold: {fluid: water, design_flow: 90 m3/h, constant_flow: true}
    limit: {k_ratio: 0.7}
    signals:
      hot_in: {unit: degC, column: Tsat}
      cold_in: {unit: degC, column: Tin}
      cold_out: {unit: degC, column: Tout}

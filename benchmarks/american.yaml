# The American experiment: 46 north-eastern basins of CAMELS (Newman et al. 2015), which are not
# bundled, with the periods of Nearing et al. (2022).
name: american

catchment: {format: camels_us, path: ../../shared/data/camels_us_northeast}

periods:
  calibration: [1999-10-01, 2008-09-30]
  test: [1989-10-01, 1999-09-30]

model: {name: gr4j, snow: cemaneige}
calibrator: {name: sce_ua, objective: nse}
assimilator: []
postprocessor: peak_hybrid
forecast: {horizon: 10, every: 1}
metrics: [nse]

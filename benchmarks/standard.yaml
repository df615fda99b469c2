# The standard experiment: 12 catchments of CAMELS-FR (Delaigue et al. 2025), which are not bundled.
# docs/results.md says how to get the data.
name: standard

catchment:
  table: ../../shared/data/camels_fr/catchments.csv
  path: ../../shared/data/camels_fr/{id}.csv
  columns: {time: Date, precipitation: Ptot, temperature: Temp, pet: Evap, discharge: Qmmd}
  units: {discharge: mm/d}

periods:
  calibration: [2000-01-01, 2009-12-31]
  validation: [2010-01-01, 2013-12-31]
  test: [2014-01-01, 2018-12-31]

model: {name: gr4j, snow: cemaneige}
calibrator: {name: sce_ua, objective: nse}
assimilator: [auto, none, enkf, dual_enkf, particle_filter, optimists, variational, elm, mlp]
ensemble_size: 100
forecast: {horizon: 10, every: 1}
metrics: [crps, crpss, nse, kge, coverage_90]

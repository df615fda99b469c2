# Does assimilating the observed flow improve 10-day forecasts of a snowy Québec river?
# `hydroda list` describes every key; `hydroda check` shows how the data is read.
name: quickstart

catchment:
  path: ../data/au_saumon.csv   # columns and units are read from its header
  elevation_bands_m: [379, 433, 474, 532, 672]

periods:
  calibration: [1976-03-01, 1989-12-31]
  validation: [1990-01-01, 1995-12-31]
  test: [1996-01-01, 2003-12-31]

model: {name: gr4j, snow: cemaneige}
calibrator: {name: sce_ua, objective: nse}
assimilator: [auto, enkf]       # `auto` combines several models and learns their errors
ensemble_size: 100
forecast: {horizon: 10}
metrics: [crps, crpss, nse, kge, coverage_90]

# The parameters of indiantown.yaml, from the year before its scenarios. The data is not bundled.
name: indiantown_calibration

catchment:
  id: indiantown_run
  path: ../../../shared/data/indiantown_run/hourly.csv
  latitude: 40.46
  area_km2: 14.72              # as one cell: the 1,472 share their weather and their parameters
  record: [2007-07-01, 2009-01-02]

periods:
  calibration: [2008-01-01, 2008-12-31]
  test: [2009-01-01, 2009-01-02]

model: distributed
calibrator: {name: sce_ua, objective: nse_l1, complexes: 8, max_evaluations: 15000}
assimilator: none
ensemble_size: 2
metrics: [nse, nse_l1, mare]

# Which of the EnKF's settings matter? `hydroda sweep configs/factorial.yaml` runs every
# combination on three rivers; `--dry-run` lists them first.
name: factorial

base:                          # or the path of an experiment's file
  catchment:
    table: ../data/catchments.csv
    path: ../data/{id}.csv
    ids: [au_saumon, baskatong, fulda]
  model: {name: gr4j, snow: cemaneige}
  assimilator: enkf
  forecast: {horizon: 10, every: 2}
  metrics: [crps, crpss, coverage_90]
  output: {forecasts: none}    # keep the scores only

factors:
  ensemble_size: [20, 100]
  assimilator.observation_noise: [0.03, 0.1, 0.3]
  assimilator.states:          # levels with labels
    routing: [routing]
    stores: [production, routing, snowpack]

# Boucher, Quilty and Adamowski (2020): neural networks against a generic EnKF, with 100 members
# and forecasts of 10 days. The paper's catchments are not public, so these are the bundled
# ones with temperature. Add `search: true` to a network to choose its architecture as they did.
#   hydroda run configs/boucher2020.yaml
name: boucher2020

catchment:
  table: ../data/catchments.csv
  path: ../data/{id}.csv
  ids: [au_saumon, baskatong, fulda]

model: {name: gr4j, snow: cemaneige}
calibrator: {name: sce_ua, objective: nse}

assimilator:
  - name: enkf                 # the paper's error settings (HOOPLA's): no state noise
    states: [production, routing]
    forcing_noise: {precipitation: 0.5, pet: 0.1, temperature: 2}
    state_noise: 0
    observation_noise: 0.1
  - name: elm                  # sizes from the middle of the paper's table 4
    neurons: 8
    <<: &published {transform: none, bounded: false, anchored: false, observation_noise: 0}
  - name: mlp
    neurons: 10
    epochs: 5
    <<: *published

ensemble_size: 100
forecast: {horizon: 10}
metrics: [crps, crpss, log_score, coverage_90, missed_events]

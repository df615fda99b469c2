# Nearing et al. (2022) on the bundled rivers: one LSTM for all three, corrected by autoregression or
# by variational assimilation, beside GR4J with an EnKF. It needs the extra `lstm`, and some minutes.
# nearing2022_camels_us.yaml has the paper's own settings.
#   hydroda sweep configs/nearing2022.yaml
name: nearing2022

base:
  catchment:
    table: ../data/catchments.csv
    path: ../data/{id}.csv
    ids: [au_saumon, baskatong, fulda]
  model: lstm
  assimilator:
    - autoregression
    - variational
    - {name: enkf, label: gr4j_enkf, model: {name: gr4j, snow: cemaneige}}
  forecast: {horizon: 3}
  metrics: [crps, nse, kge, alpha_nse, beta_nse, peak_timing, missed_peaks]
  output: {forecasts: none}

factors:
  observations.missing_fraction: [0, 0.5]

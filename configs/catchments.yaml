# Several catchments from one table, and several methods. Without `periods`, each record is split
# into calibration, validation and test periods.
name: catchments

catchment:
  table: ../data/catchments.csv
  path: ../data/{id}.csv
  ids: [au_saumon, baskatong, fulda]   # Leaf River has no temperature for the snow routine

model: {name: gr4j, snow: cemaneige}
assimilator:
  - none
  - enkf
  - {name: enkf, label: enkf_weekly, every: 7}

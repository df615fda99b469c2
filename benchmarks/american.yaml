# The American experiment: 46 north-eastern basins of CAMELS (Newman et al. 2015), which are not
# bundled, with the periods of Nearing et al. (2022). docs/results.md says how to get the data.
# Every basin in the folder is read, so it should hold these:
#   01022500 01047000 01054200 01057000 01078000 01134500 01139000 01142500 01162500 01170100
#   01187300 01333000 01350080 01365000 01413500 01415000 01434025 01439500 01440400 01466500
#   01487000 01510000 01518862 01539000 01543000 01544500 01547700 01549500 01552000 01557500
#   01568000 01583500 01591400 01596500 01606500 01632900 01638480 01644000 01666500 01669000
#   02011400 02014000 02016000 02018000 02027500 02038850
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

"""What a user of grsuite would write: calibrate GR4J, then filter five years with 100 members."""

import sys

import grsuite
import numpy as np
import pandas as pd

record = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)["1957":"1976"]
rain, pet, flow = (
    record.filter(regex=f"^{name}").squeeze().values for name in ("prec", "pet", "disch")
)
inputs = grsuite.InputsModel(record.index.values, rain, pet)
calibration, test = np.arange(365, 5478), slice(5478, None)
options = grsuite.RunOptions(inputs, "GR4J", calibration, np.arange(365))
criterion = grsuite.InputsCrit("NSE", flow[calibration])
parameters = grsuite.calibration_michel(
    inputs, options, criterion, grsuite.CalibOptions("GR4J"), "GR4J"
).param_final_r

weather = record.index.values[test], rain[test], pet[test]
noise = grsuite.InputsPert("GR4J", *weather, nb_mbr=100, seed=1)
states = ["Prod", "Rout"]
steps = np.arange(len(flow[test]))
grsuite.run_model_da(
    grsuite.InputsModel(*weather),
    steps,
    "GR4J",
    parameters,
    noise,
    flow[test],
    "EnKF",
    100,
    states,
    states,
    seed=1,
)

"""The files that a plan calls for, and the task that makes each."""

from dataclasses import dataclass

from hydroda.config.experiment import ARCHIVED, Experiment
from hydroda.config.methods import Node, Plain, list_methods
from hydroda.experiment.site import Site
from hydroda.experiment.tasks.forecasters import Correct, Forecaster, Persist, Train
from hydroda.experiment.tasks.hindcast import Hindcast
from hydroda.experiment.tasks.models import Analyse, Calibrate, Pool, Prepare, Task
from hydroda.randomness import RandomStreams


@dataclass(frozen=True)
class OutputFile:
    """`label` is the method that the file belongs to; None for the run's own calibration.

    A `quiet` one is no choice of the user's, so its warnings are of no use to them.
    """

    file: str
    label: str | None
    task: Task
    quiet: bool = False


class Catalogue:
    """Methods with the same model and calibrator share one calibration."""

    def __init__(self, experiment: Experiment, sites: list[Site]) -> None:
        self._experiment = experiment
        self._sites = {site.id: site for site in sites}
        self.methods = list_methods(experiment)
        self._pools: dict[tuple[str, ...], tuple[Pool, ...]] = {}

    def products(self, site: Site) -> list[OutputFile]:
        experiment = self._experiment
        fits = dict[str, OutputFile]()

        def forecaster(node: Node, label: str) -> Forecaster:
            if not isinstance(node, Plain):
                sources = tuple(forecaster(each, label) for each in node.sources)
                periods: tuple[str, ...] = ("calibration", "validation")
                if node.processor.out_of_sample:
                    periods = ("validation",)
                sizes = experiment.ensemble_size, experiment.forecast.horizon
                return Correct(
                    node.processor,
                    sources,
                    tuple(each.label for each in node.sources),
                    *sizes,
                    experiment.observations,
                    periods,
                )
            fit = self._calibration(site, node)
            name = f"simulations/{node.label}" if fits else "simulation"
            product = OutputFile(f"{site.id}/{name}.nc", label if fits else None, fit, node.inner)
            fits.setdefault(fit.key, product)
            if node.method is None:
                return Persist(fit)
            return Train(fit, node.method, node.members, experiment.observations)

        ready = {label: forecaster(node, label) for label, node in self.methods.items()}
        products = list(fits.values())
        if experiment.sensitivity:
            task = Analyse(ready["open_loop"].calibrations[0].prepared, experiment.sensitivity)
            products.append(OutputFile(f"{site.id}/sensitivity.nc", None, task))
        common = experiment.observations, experiment.forecast, experiment.metrics, experiment.output
        for suffix in ("", ARCHIVED) if experiment.forecast.weather else ("",):
            products += [
                OutputFile(
                    f"{site.id}/{label}{suffix}.nc",
                    label + suffix,
                    Hindcast(each, *common, bool(suffix)),
                )
                for label, each in ready.items()
                if not (suffix and label == "persistence")
            ]
        return products

    def _calibration(self, site: Site, node: Plain) -> Calibrate:
        seed = self._experiment.seed
        calibrator = node.calibrator
        pools = tuple[Pool, ...]()
        if calibrator.pooled_fits:
            ids = calibrator.pool_for(
                site.id, list(self._sites), RandomStreams(seed, "", calibrator.name)
            )
            # Each is made once, since its key reads every catchment.
            if (key := (repr(node.model), repr(calibrator), *ids)) not in self._pools:
                group = tuple(self._sites[id_] for id_ in ids)
                tests = sorted({each.periods.spans["test"] for each in self._sites.values()})
                self._pools[key] = tuple(
                    Pool(group, tests, node.model, calibrator, seed, index)
                    for index in range(calibrator.pooled_fits)
                )
            pools = self._pools[key]
        sets = self._experiment.ensemble_size if calibrator.gives_ensemble else 1
        return Calibrate(Prepare(site, node.model, seed, pools), calibrator, sets)

"""One run folder while it fills: its files as they come, then its scores."""

import time
from pathlib import Path

import yaml

from hydroda.config.experiment import ARCHIVED
from hydroda.config.methods import fitted_on, plain_parts
from hydroda.errors import FolderError
from hydroda.experiment.plan import Plan
from hydroda.experiment.tasks.forecasters import Persist
from hydroda.experiment.tasks.hindcast import Hindcast
from hydroda.experiment.tasks.models import Task
from hydroda.experiment.tasks.outputs import Catalogue, OutputFile
from hydroda.store.cache import Cache, CacheEntry
from hydroda.store.files import sha256, write_text
from hydroda.store.fingerprints import differences, file_digests, software
from hydroda.store.folder import earlier_attempt, intact
from hydroda.store.manifest import Failure, Manifest
from hydroda.store.scores import GATHERED, write_scores


class RunFolder:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan = plan
        self.folder = folder
        catalogue = Catalogue(plan.experiment, plan.sites)
        self.products = [product for site in plan.sites for product in catalogue.products(site)]
        self._methods = catalogue.methods
        resolved = plan.experiment.model_dump(mode="json")
        for source in resolved["catchment"]:
            del source["table"], source["ids"]
        models = [part.model for node in self._methods.values() for part in plain_parts(node)]
        files = {path: digest for model in models for path, digest in file_digests(model).items()}
        read_too = {"model's files": list(files.values())} if files else {}
        self.manifest = Manifest.new(
            seed=plan.experiment.seed,
            config=resolved,
            catchments={site.id: site.basis | read_too for site in plan.sites},
            inputs=plan.inputs | files,
            planned=["config.yaml", *GATHERED, *(product.file for product in self.products)],
            simulations=self._simulations(),
            seconds={"load": plan.seconds},
            filled=plan.filled,
            warnings=plan.warnings,
            failures=plan.failures,
        )
        self.complete = False
        self.waiting = {product.file: product for product in self.products}

    def _simulations(self) -> dict[str, str]:
        """For each method, the name of the file with the open loop of its first model."""
        names = {
            each.task.key: each.file.partition("/")[2].removesuffix(".nc") for each in self.products
        }
        return {
            str(each.label): names[each.task.forecaster.calibrations[0].key]
            for each in self.products
            if isinstance(each.task, Hindcast)
        }

    def inspect(self, force: bool) -> Manifest | None:
        """Take over what an earlier attempt left whole. Nothing is written yet.

        Returns the run that must first be cleared away, if `force` replaces one.
        """
        earlier = earlier_attempt(self.folder, self.manifest, force)
        if earlier is None or force:
            return earlier
        outputs = intact(self.folder, earlier)
        if earlier.status == "complete" and set(outputs) == set(self.manifest.planned):
            self._refuse_edited_plug_ins(earlier)
            self.manifest, self.complete, self.waiting = earlier, True, {}
            return None
        kept = {name: digest for name, digest in outputs.items() if self.waiting.pop(name, None)}
        self.manifest.outputs = kept
        self.manifest.timings = {name: earlier.timings.get(name, 0) for name in kept}
        self.manifest.seconds = earlier.seconds | self.manifest.seconds
        done = tuple({f"{name.split('/')[0]}: " for name in kept})
        self._warn([warning for warning in earlier.warnings if warning.startswith(done)])
        return None

    def _refuse_edited_plug_ins(self, earlier: Manifest) -> None:
        """A finished run outlives an upgrade, but not a change to the user's own method."""
        common = software()
        own = {
            name: found
            for name, found in software(self.plan.experiment).items()
            if name.startswith("source of") and name not in common and name in earlier.versions
        }
        if other := differences(own, earlier.versions):
            raise FolderError(
                f"{self.folder} holds a run that differs in the {other}. Use --force to replace "
                "it, or choose another folder with -o."
            )

    def begin(self) -> None:
        self.manifest.write(self.folder)
        text = yaml.safe_dump(
            self.manifest.config,
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
            width=100,
        )
        write_text(self.folder / "config.yaml", text)
        self._record("config.yaml")

    def place(
        self, product: OutputFile, receipt: CacheEntry, cache: Cache, seconds: float
    ) -> list[str]:
        """`seconds` is what it took to make, training included. Returns its warnings."""
        cache.copy(product.task.key, self.folder / product.file)
        self.manifest.outputs[product.file] = receipt.sha256
        self.manifest.timings[product.file] = round(seconds, 3)
        del self.waiting[product.file]
        where = ": ".join(filter(None, (product.task.site.id, product.label)))
        return self._warn(
            [f"{where}: {warning}" for warning in receipt.warnings if not product.quiet]
        )

    def fail(self, product: OutputFile, stage: str, message: str) -> Failure | None:
        """None if this failure was recorded already, for a stage that the product rests on."""
        del self.waiting[product.file]
        if stage in ("pool", "prepare", "calibrate") and isinstance(product.task, Hindcast):
            return None
        failure = Failure(
            catchment=product.task.site.id, method=product.label, stage=stage, message=message
        )
        self.manifest.failures.append(failure)
        return failure

    def spend(self, stage: str, seconds: float) -> None:
        self.manifest.seconds[stage] = round(self.manifest.seconds.get(stage, 0) + seconds, 3)

    def finish(self) -> None:
        started = time.perf_counter()
        plan = self.plan
        experiment = self.plan.experiment
        write_scores(
            self.folder,
            {
                (product.task.site.id, str(product.label)): self.folder / product.file
                for product in self.products
                if isinstance(product.task, Hindcast) and product.file in self.manifest.outputs
            },
            step_seconds={site.id: site.step_seconds for site in plan.sites},
            fitted_on={
                label: fitted_on(self._methods[label.removesuffix(ARCHIVED)])
                for label in self.manifest.simulations
            },
            periods=list(plan.sites[0].periods.spans),
            horizon=experiment.forecast.horizon,
            metrics=experiment.metrics,
        )
        for name in GATHERED:
            self._record(name)
        self._time_methods()
        self.spend("score", time.perf_counter() - started)
        self.manifest.status = "failed" if self.manifest.failures else "complete"
        self.manifest.write(self.folder)
        self.complete = True

    def _time_methods(self) -> None:
        """Each method's whole cost over the catchments, also what it shares or took from the
        cache.
        """
        timings = {each.task.key: self.manifest.timings.get(each.file, 0) for each in self.products}
        for product in self.products:
            if isinstance(task := product.task, Hindcast) and product.file in self.manifest.outputs:
                spent = self.manifest.method_seconds.setdefault(str(product.label), {})
                own = () if isinstance(task.forecaster, Persist) else task.forecaster.calibrations
                parts: list[Task] = [*own, task]
                for part in parts:
                    spent[part.stage] = round(spent.get(part.stage, 0) + timings[part.key], 3)

    def _record(self, file: str) -> None:
        self.manifest.outputs[file] = str(sha256(self.folder / file))

    def _warn(self, warnings: list[str]) -> list[str]:
        self.manifest.warnings = list(dict.fromkeys(self.manifest.warnings + warnings))
        return warnings

"""From a config to a finished run folder."""

import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from hydroda.config.document import read_document
from hydroda.config.load import Config, load_config
from hydroda.config.overrides import override
from hydroda.errors import ConfigError, FolderError
from hydroda.pipeline.plan import Plan, make_plan
from hydroda.pipeline.progress import SILENT, Progress
from hydroda.pipeline.stages import Hindcast, Task
from hydroda.pipeline.tasks import list_tasks
from hydroda.pipeline.workers import attempt_all, default_jobs
from hydroda.store.files import sha256, write_text
from hydroda.store.folder import claim, intact
from hydroda.store.manifest import Failure, Manifest
from hydroda.store.run import Run, open_run
from hydroda.store.scores import GATHERED, write_scores

log = logging.getLogger("hydroda")
_SECONDS_BETWEEN_MANIFESTS = 2.0


def run(
    config: str | Path | Mapping[str, Any],
    output: str | Path | None = None,
    *,
    jobs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
) -> Run:
    """Run an experiment, from a YAML file or the same settings as a dict, into `output`.

    `overrides` maps dotted keys to values. A bad config, unusable data or an occupied folder
    raises `HydrodaError`. Work that fails after that is logged, and listed in `Run.failures`.
    """
    loaded = load_config(override(read_document(config), overrides or {}))
    return execute(loaded, None if output is None else Path(output), jobs, force)


def execute(
    config: Config, folder: Path | None, jobs: int | None, force: bool, progress: Progress = SILENT
) -> Run:
    if jobs is not None and jobs < 1:
        raise ConfigError(f"the number of jobs must be 1 or more; found {jobs}.")
    started = time.perf_counter()
    plan = make_plan(config, progress)
    folder = folder or Path("runs") / plan.experiment.name
    calibrations, hindcasts = list_tasks(plan)
    manifest = _new_manifest(config, plan, [*calibrations, *hindcasts])
    manifest.seconds["load"] = round(time.perf_counter() - started, 3)
    try:
        if earlier := claim(folder, manifest, force):
            manifest.outputs = intact(folder, earlier)
            if earlier.status == "complete" and set(manifest.outputs) == set(manifest.planned):
                log.info("%s is already complete; --force runs it anew.", folder)
                return open_run(folder)
            for name in GATHERED:
                manifest.outputs.pop(name, None)
            manifest.seconds = earlier.seconds | manifest.seconds
            done = tuple({f"{name.split('/')[0]}: " for name in manifest.outputs})
            kept = [warning for warning in earlier.warnings if warning.startswith(done)]
            manifest.warnings = list(dict.fromkeys(manifest.warnings + kept))
        manifest.write(folder)
    except OSError as error:
        raise FolderError(f"cannot write to {folder}: {error.strerror}.") from None
    _announce(config, plan)

    work = _Work(folder, manifest, progress)
    jobs = jobs or default_jobs(sum(task.site.steps * task.members for task in hindcasts))
    try:
        text = yaml.safe_dump(
            manifest.config, sort_keys=False, allow_unicode=True, default_flow_style=None
        )
        write_text(folder / "config.yaml", text)
        work.record("config.yaml")
        work.do("Calibrating", calibrations, jobs)
        ready = [task for task in hindcasts if task.calibration.file in manifest.outputs]
        work.do("Forecasting", ready, jobs)
        _gather_scores(plan, hindcasts, work)
        manifest.status = "failed" if manifest.failures else "complete"
    finally:
        manifest.write(folder)
    return open_run(folder)


def _new_manifest(config: Config, plan: Plan, tasks: Sequence[Task]) -> Manifest:
    resolved = plan.experiment.model_dump(mode="json")
    for source in resolved["catchment"]:
        del source["table"], source["ids"]
    listings = [path.resolve() for path in (config.document.path, *config.tables) if path]
    return Manifest.new(
        seed=plan.experiment.seed,
        config=resolved,
        catchments={site.id: site.basis for site in plan.sites},
        inputs={str(path): digest for path in listings if (digest := sha256(path))}
        | {str(site.source.path): site.sha256 for site in plan.sites},
        planned=["config.yaml", *GATHERED, *(task.file for task in tasks)],
        warnings=plan.warnings,
        failures=plan.failures,
    )


def _announce(config: Config, plan: Plan) -> None:
    for site in () if config.experiment.periods.spans else plan.sites:
        spans = (f"{name} {first} to {last}" for name, (first, last) in site.periods.spans.items())
        log.info("%s: no `periods` given, so the record is split: %s.", site.id, ", ".join(spans))
    plan.log_problems()


class _Work:
    """Runs what a folder lacks, and keeps its manifest up to date."""

    def __init__(self, folder: Path, manifest: Manifest, progress: Progress) -> None:
        self.folder, self.manifest, self._progress = folder, manifest, progress

    def record(self, file: str) -> None:
        self.manifest.outputs[file] = str(sha256(self.folder / file))

    def spend(self, stage: str, seconds: float) -> None:
        self.manifest.seconds[stage] = round(self.manifest.seconds.get(stage, 0) + seconds, 3)

    def do(self, title: str, tasks: Sequence[Task], jobs: int) -> None:
        manifest, written = self.manifest, time.monotonic()
        missing = [task for task in tasks if task.file not in manifest.outputs]
        with self._progress.stage(title, len(missing)) as advance:
            for task, outcome in attempt_all(missing, self.folder, jobs):
                self.spend(task.stage, outcome.seconds)
                if outcome.sha256:
                    manifest.outputs[task.file] = outcome.sha256
                else:
                    failure = Failure(
                        catchment=task.site.id,
                        method=task.label,
                        stage=task.stage,
                        message=outcome.error,
                    )
                    manifest.failures.append(failure)
                    log.error("%s", failure)
                    log.debug("%s", outcome.traceback)
                for warning in outcome.warnings:
                    message = ": ".join(filter(None, (task.site.id, task.label, warning)))
                    if message not in manifest.warnings:
                        manifest.warnings.append(message)
                    log.warning("%s", message)
                if time.monotonic() - written > _SECONDS_BETWEEN_MANIFESTS:
                    manifest.write(self.folder)
                    written = time.monotonic()
                advance()


def _gather_scores(plan: Plan, hindcasts: Sequence[Hindcast], work: _Work) -> None:
    started, experiment = time.perf_counter(), plan.experiment
    finished = [task for task in hindcasts if task.file in work.manifest.outputs]
    fitted_on = {"open_loop": ["calibration"], "persistence": []} | {
        entry.label: ["calibration"] + ["validation"] * bool(entry.method.criterion)
        for entry in experiment.assimilator
    }
    write_scores(
        work.folder,
        {(task.site.id, task.label): work.folder / task.file for task in finished},
        step_seconds={site.id: site.step_seconds for site in plan.sites},
        fitted_on=fitted_on,
        periods=list(plan.sites[0].periods.spans),
        horizon=experiment.forecast.horizon,
        metrics=experiment.metrics,
    )
    for name in GATHERED:
        work.record(name)
    work.spend("score", time.perf_counter() - started)

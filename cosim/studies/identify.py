"""Fits a scenario's parameters to measurements, by least squares."""

import math
from typing import Any, Unpack

import numpy as np

from cosim.errors import InputError, RunError
from cosim.model.ports import Vector
from cosim.studies import uncertainty
from cosim.studies.campaign import Campaign, Options, Watcher
from cosim.studies.evaluation import Task
from cosim.studies.experiments import Trace, read_experiments
from cosim.studies.folder import FIT
from cosim.studies.result import StudyResult
from cosim.studies.study import Study, StudySource, read_study
from cosim.studies.variables import Variable, read_variable


class _Fit:
    """The problem in coordinates of the order of one: logarithms, or multiples of a typical value."""

    def __init__(
        self,
        campaign: Campaign,
        variables: list[Variable],
        cases: list[str],
        traces: list[Trace],
        step: float,
    ) -> None:
        self.campaign, self.variables, self._cases, self._step = campaign, variables, cases, step
        self._log = np.array([variable.log for variable in variables])
        self._typical = np.array([_typical(variable) for variable in variables])
        self.measured = np.concatenate([trace.values for trace in traces])
        self.noise = np.concatenate([np.full(len(trace.times), trace.noise) for trace in traces])
        self.start, self.least, self.most = (
            self._coordinates([getattr(variable, name) for variable in variables])
            for name in ("start", "least", "most")
        )

    def _coordinates(self, values: list[float]) -> Vector:
        ratios = np.array(values) / self._typical
        with np.errstate(divide="ignore"):
            return np.where(self._log, 1 + np.log(np.maximum(ratios, 0)), ratios)

    def values(self, point: Vector) -> dict[str, float]:
        with np.errstate(over="ignore"):
            numbers = self._typical * np.where(self._log, np.exp(point - 1), point)
        return {variable.key: float(number) for variable, number in zip(self.variables, numbers, strict=True)}

    def slopes(self, point: Vector) -> Vector:
        """The derivative of each value by its coordinate."""
        return np.where(self._log, list(self.values(point).values()), self._typical)

    def _residuals(self, points: list[Vector]) -> Vector:
        """A row for each point, all NaN if one of its experiments failed."""
        tasks = [Task(case, self.values(point)) for point in points for case in self._cases]
        outcomes, rows = iter(self.campaign.evaluate(tasks)), np.full((len(points), len(self.noise)), np.nan)
        for row in rows:
            own = [next(outcomes) for _ in self._cases]
            if not any(outcome.error for outcome in own):
                row[:] = (np.frombuffer(b"".join(each.samples for each in own)) - self.measured) / self.noise
        return rows

    def residuals(self, point: Vector) -> Vector:
        return self._residuals([point])[0]

    def try_point(self, point: Vector) -> Vector:
        residuals, values = self.residuals(point), self.values(point)
        with np.errstate(over="ignore"):
            cost = float(np.sqrt(np.mean(residuals**2)))
        self.campaign.rows.append({**values, "cost": cost if math.isfinite(cost) else None})
        self.campaign.offer(values, cost)
        return residuals

    def jacobian(self, point: Vector) -> Vector:
        """Forward differences in one batch; backward ones at a bound, or where the run ahead fails."""
        steps = self._step * np.maximum(1.0, np.abs(point))
        steps[point + steps > self.most] *= -1
        ahead = self._residuals(list(point + np.diag(steps)))
        for i in np.flatnonzero(np.isnan(ahead[:, 0])):
            steps[i] *= -1
            ahead[i] = self.residuals(point + np.diag(steps)[i])
            if np.isnan(ahead[i, 0]):
                raise RunError(f"runs fail on both sides of {self.values(point)}. Narrow the bounds.")
        return (ahead - self.residuals(point)).T / steps


def _typical(variable: Variable) -> float:
    width = variable.most - variable.least
    return abs(variable.start or (width if math.isfinite(width) else 1.0))


def identify(study: StudySource, **options: Unpack[Options]) -> StudyResult:
    """Fit the study's parameters. The result's `cost` is the root mean square of the residuals."""
    read = read_study(study, "identify", options.get("set"))
    settings, variables = read.file.identify, [_variable(read, key) for key in read.file.parameters]
    cases, traces = read_experiments(read)
    campaign = Campaign(read, variables, options.get("watcher") or Watcher())
    campaign.summary["units"]["cost"] = None if settings.noise else traces[0].unit
    fit = _Fit(campaign, variables, list(cases), traces, settings.step)
    if len(fit.measured) <= len(variables):
        with read.at("identify"):
            raise InputError(f"{len(fit.measured)} samples cannot fix {len(variables)} parameters. Add data.")
    with campaign.running(cases, options):
        from scipy.optimize import least_squares

        if np.isnan(fit.residuals(fit.start)).any():
            raise campaign.fail_for_want_of("a residual for every experiment at the starting values")
        found = least_squares(
            fit.try_point,
            fit.start,
            fit.jacobian,
            (fit.least, fit.most),
            gtol=1e-14,
            max_nfev=settings.budget,
        )
        if found.status == 0:
            campaign.warn(f"the fit had not settled after {settings.budget} steps. Raise identify.budget.")
        for variable, at_bound in zip(variables, found.active_mask, strict=True):
            if at_bound:
                campaign.warn(f"{variable.key} ended at its {'min' if at_bound < 0 else 'max'}.")
        _report_uncertainty(fit, found.x, uncertainty.estimate(found.jac, found.fun))
        _report_residuals(campaign, traces, found.fun * fit.noise)
    return campaign.result


def _variable(study: Study, key: str) -> Variable:
    variable = read_variable(study, key, [], ["start", "min", "max", "scale"])
    with study.at(f"parameters.{key}"):
        if variable.whole:
            raise InputError("takes whole numbers, which least squares cannot fit. Use `cosim optimize`.")
        if variable.start is None or (variable.log and variable.start <= 0):
            if not variable.numeric:
                study.check_with({key: 1.0})
            raise InputError("is required, since the scenario has no value to start from; add it.", "start")
    return variable


def _report_uncertainty(fit: _Fit, point: Vector, found: uncertainty.Uncertainty) -> None:
    campaign, keys = fit.campaign, [variable.key for variable in fit.variables]

    def by_key(numbers: Vector) -> dict[str, float | None]:
        return {
            key: each if math.isfinite(each) else None
            for key, each in zip(keys, numbers.tolist(), strict=True)
        }

    campaign.summary["standard_errors"] = by_key(found.errors * fit.slopes(point))
    campaign.summary["correlations"] = dict(zip(keys, map(by_key, found.correlations), strict=True))
    for i in found.idle:
        campaign.warn(
            f"{keys[i]} has no effect on the fitted signals, so the data say nothing of it. "
            "Leave it out, or raise identify.step if the model rounds."
        )
    if found.tangled:
        campaign.warn(
            f"the data cannot tell apart {', '.join(keys[i] for i in found.tangled)}: a change in one is "
            "made up for by the others. Fix one of them, or add an experiment that separates them."
        )


def _report_residuals(campaign: Campaign, traces: list[Trace], residuals: Vector) -> None:
    pieces = np.split(residuals, np.cumsum([len(trace.times) for trace in traces])[:-1])
    report: list[dict[str, Any]] = []
    rows, patterned = list[dict[str, Any]](), []
    for trace, piece in zip(traces, pieces, strict=True):
        names, rms = (
            {"experiment": trace.experiment, "signal": trace.signal},
            float(np.sqrt(np.mean(piece**2))),
        )
        report.append({**names, "rms": rms, "unit": trace.unit})
        samples = np.column_stack([trace.times, trace.values, trace.values + piece]).tolist()
        rows += [{"t": t, **names, "measured": real, "fitted": fitted} for t, real, fitted in samples]
        # Noise changes from one sample to the next; a misfit does not.
        if rms > 0.02 * trace.values.std() and piece[1:] @ piece[:-1] > 0.8 * (piece @ piece):
            patterned.append(str(trace.experiment))
    campaign.summary["residuals"] = report
    if patterned:
        campaign.warn(
            f"the residual of experiment {', '.join(dict.fromkeys(patterned))} is a pattern, not noise, so "
            "the standard errors are too small. Try another start, or see what the model lacks."
        )
    if campaign.folder:
        campaign.folder.write_table(FIT, rows, {"t": "s"})

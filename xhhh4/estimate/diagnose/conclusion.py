"""From where an iteration came to rest to an `Estimate`: standard errors, and what went wrong."""

from dataclasses import replace

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.diagnose import curvature
from xhhh4.estimate.diagnose.curvature import Curvature
from xhhh4.estimate.diagnose.differences import measured
from xhhh4.estimate.diagnose.problems import (
    describe_aliased,
    describe_flat,
    describe_variances,
    doubt_extra_zeros,
    flat_parameters,
)
from xhhh4.estimate.diagnose.sharpening import sharpened
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.estimate.objective.integral import Integral, Integrated
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import Optimum
from xhhh4.estimate.search.variance import VarianceSearch

_IN_EXPECTATION = (
    "Laplace's approximation takes the expected information here, since the observed one gives it "
    "no true peak. compare() allows for that."
)
_AMONG_FOLDS = (
    "The variances are estimated with the expected information, since with the observed one their "
    "search did not come to rest."
)
_IN_PLACE = (
    "The integrated likelihood could not be climbed. These are the penalized estimates, and the "
    "log-likelihood is the integral's value there, so the AIC is on the high side."
)


def penalized_estimate(
    options: FitOptions,
    likelihood: Likelihood,
    metric: Metric,
    optimum: Optimum,
    search: VarianceSearch,
) -> Estimate:
    penalty = optimum.penalty
    factor, damping = optimum.factor, 0.0
    if factor is None or likelihood.is_approximate:
        matrix = penalty.added_to(sharpened(likelihood, optimum.point, penalty, metric))
        factor, damping = metric.positive_factor(matrix, metric.signs)
    information = Curvature.without_variances(factor, damping)
    estimate = _estimate(options, likelihood, metric, optimum, information, search.undetermined)
    if not penalty.values.size:
        return estimate
    marginal = penalty.marginal_loglik(optimum.point.theta, information.factor)
    return replace(
        estimate,
        marginal_loglik=marginal - penalty.log_prior,
        in_expectation=search.in_expectation,
        remarks=[*estimate.remarks, *[_AMONG_FOLDS] * search.in_expectation],
    )


def integrated_estimate(
    options: FitOptions, integral: Integral, metric: Metric, here: Integrated, exact: bool
) -> Estimate:
    """Unless `exact`, the standard errors are those of the penalized information."""
    likelihood, count = integral.likelihood, here.penalty.values.size
    # The penalized information need not be positive at this maximum.
    information = Curvature.without_variances(metric.positive_factor(here.matrix, metric.signs)[0])
    flat = flat_parameters(likelihood.design, metric, information.factor)
    undetermined, variance_cov = np.zeros(count, dtype=bool), np.zeros((count, count))
    if exact:
        signs = metric.signs * ~flat
        information = (
            measured(likelihood, here.point, here.penalty, metric, signs)
            if likelihood.is_approximate
            else curvature.measure(integral, here, metric, signs)
        )
        variance_cov = information.variance_cov
        undetermined = np.diag(variance_cov) == 0
    optimum = Optimum(here.point, here.point.theta, here.penalty, True)
    estimate = _estimate(options, likelihood, metric, optimum, information, undetermined, flat)
    return _with_integral(estimate, integral, here.loglik, here.penalty, variance_cov)


def integrated_in_place(penalized: Estimate, integral: Integral, penalty: Penalty) -> Estimate:
    """The last resort: the penalized estimates, with the integral's value there."""
    height = integral.value(integral.likelihood.evaluate(penalized.theta), penalty)
    estimate = replace(penalized, doubts=[*penalized.doubts, _IN_PLACE])
    return _with_integral(estimate, integral, height, penalty, np.zeros((penalty.values.size,) * 2))


def _with_integral(
    estimate: Estimate, integral: Integral, height: float, penalty: Penalty, cov: np.ndarray
) -> Estimate:
    log_prior = estimate.log_prior + penalty.log_prior
    had_a_choice = integral.in_expectation and not integral.likelihood.is_approximate
    return replace(
        estimate,
        loglik=height - log_prior,
        marginal_loglik=height - log_prior,
        log_prior=log_prior,
        variance_cov=cov,
        in_expectation=integral.in_expectation,
        remarks=[*estimate.remarks, *[_IN_EXPECTATION] * had_a_choice],
    )


def _estimate(
    options: FitOptions,
    likelihood: Likelihood,
    metric: Metric,
    optimum: Optimum,
    information: Curvature,
    undetermined: np.ndarray,
    flat: np.ndarray | None = None,
) -> Estimate:
    design, theta, factor = likelihood.design, optimum.theta, information.factor
    named = len(design.parameters.names)
    flat = flat_parameters(design, metric, factor) if flat is None else flat
    is_flat, problems = bool(np.count_nonzero(flat)), []
    if np.count_nonzero(metric.aliased):
        problems += describe_aliased(design, metric)
    if is_flat:
        problems += describe_flat(likelihood, theta, flat)
    # The models that R has keep their warning, as there a vanished variance means a needless term.
    remarks: list[str] = []
    for finding in describe_variances(design, optimum.penalty.values, undetermined):
        is_ordinary = finding.is_simpler and not design.parameters.is_classical
        (remarks if is_ordinary else problems).append(finding.text)
    finished = optimum.finished and (information.damping < 1e-6 or is_flat)
    if not finished or (information.damping and not problems and not remarks):
        problems.append(_stopped_short(design))
    log_prior = likelihood.system.priors.log_density(optimum.point.theta)
    usable = (metric.signs != 0) & ~flat
    return Estimate(
        design=design,
        options=options,
        used=likelihood.used,
        theta=theta,
        variances=optimum.penalty.values,
        std_errors=np.sqrt(np.where(usable, information.variances, np.nan)[:named]),
        aliased=metric.aliased[:named],
        flat=flat[:named],
        loglik=optimum.loglik - log_prior,
        log_prior=log_prior,
        marginal_loglik=np.nan,
        nobs=likelihood.nobs,
        finished=finished,
        problems=problems,
        remarks=remarks,
        passes=likelihood.passes,
        doubts=[] if problems else doubt_extra_zeros(likelihood, theta, factor),
    )


def _stopped_short(design: Design) -> str:
    parts = {
        "random effects": design.parameters.has_effects,
        "estimated weights or lags": bool(design.transmission.start),
    }
    fewer = " or ".join(part for part, is_there in parts.items() if is_there) or "terms"
    return (
        f"The iteration stopped short of a maximum. Simplify the model (fewer {fewer}), or give "
        "start={...}."
    )

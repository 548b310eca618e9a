"""From where an iteration came to rest to an `Estimate`: standard errors, and what went wrong."""

from dataclasses import replace

import numpy as np

from xhhh4.estimate.diagnose import curvature
from xhhh4.estimate.diagnose.curvature import Curvature
from xhhh4.estimate.diagnose.problems import (
    describe_aliased,
    describe_flat,
    describe_variances,
    doubt_extra_zeros,
    flat_parameters,
)
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.search.laplace import Summit
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import Optimum
from xhhh4.terms import advice

_STOPPED_SHORT = (
    "The iteration stopped short of a maximum. Simplify the model (fewer random effects or "
    "estimated weights), or give start={...}."
)
_FALSE_PEAK = (
    "Laplace's approximation breaks down here: the data leave some random effects almost without "
    "curvature, which gives it a false peak. The estimates are those that its search began with. "
    f"{advice.FEWER_EFFECTS}, or method='penalized'."
)


def penalized_estimate(
    options: FitOptions,
    likelihood: Likelihood,
    metric: Metric,
    optimum: Optimum,
    undetermined: np.ndarray,
) -> Estimate:
    penalty = optimum.penalty
    factor, damping = optimum.factor, 0.0
    if factor is None:
        matrix = penalty.added_to(optimum.point.information)
        factor, damping = metric.positive_factor(matrix, metric.signs)
    information = Curvature.without_variances(factor, damping)
    estimate = _estimate(options, likelihood, metric, optimum, information, undetermined)
    if not penalty.values.size:
        return estimate
    marginal = penalty.marginal_loglik(optimum.point.theta, information.factor)
    return replace(estimate, marginal_loglik=marginal - penalty.log_prior)


def integrated_estimate(
    options: FitOptions, integral: Integral, metric: Metric, summit: Summit, exact: bool
) -> Estimate:
    """Unless `exact`, the standard errors are those of the penalized information."""
    here, likelihood = summit.here, integral.likelihood
    information = Curvature.without_variances(*metric.positive_factor(here.matrix, metric.signs))
    flat = flat_parameters(likelihood.design, metric, information.factor)
    undetermined, count = np.zeros(here.penalty.values.size, dtype=bool), here.penalty.values.size
    variance_cov = np.zeros((count, count))
    if exact and not summit.false_peak:
        information = curvature.measure(integral, here, metric, metric.signs * ~flat)
        variance_cov = information.variance_cov
        undetermined = (np.diag(variance_cov) == 0) & (information.damping < np.inf)
    else:
        # The penalized information need not be positive at this maximum.
        information = information._replace(damping=0.0)
    optimum = Optimum(here.point, here.point.theta, here.penalty, summit.finished)
    estimate = _estimate(options, likelihood, metric, optimum, information, undetermined, flat)
    if summit.false_peak:
        problems = [_FALSE_PEAK, *(text for text in estimate.problems if text != _STOPPED_SHORT)]
        estimate = replace(estimate, problems=problems, finished=False)
    log_prior = estimate.log_prior + here.penalty.log_prior
    loglik = here.loglik - log_prior
    return replace(
        estimate,
        loglik=loglik,
        marginal_loglik=loglik,
        log_prior=log_prior,
        variance_cov=variance_cov,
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
        problems.append(_STOPPED_SHORT)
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

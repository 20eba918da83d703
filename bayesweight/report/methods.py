"""The methods paragraph, which says each thing once, and its references."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bayesweight.data.table import table_of
from bayesweight.evaluation.effects import drift_terms, with_effects_in_words
from bayesweight.report.figures import is_observer
from bayesweight.results.fits import Fit, estimate_of

_REFERENCES = {
    "Tong et al.": (
        "Tong, Hoang, Wei & Hahn. The Bayesian origin of the probability weighting function in "
        "human representation of probabilities."
    ),
    "Phan et al., 2019": (
        "Phan, Pradhan & Jankowiak (2019). Composable effects for flexible and accelerated "
        "probabilistic programming in NumPyro. arXiv:1912.11554."
    ),
    "Zhang et al., 2020": (
        "Zhang, Ren & Maloney (2020). The bounded rationality of probability distortion. PNAS, 117."
    ),
    "Gonzalez & Wu, 1999": (
        "Gonzalez & Wu (1999). On the shape of the probability weighting function. Cognitive "
        "Psychology, 38."
    ),
    "Prelec, 1998": "Prelec (1998). The probability weighting function. Econometrica, 66.",
    "Tversky & Kahneman, 1992": (
        "Tversky & Kahneman (1992). Advances in prospect theory. Journal of Risk and "
        "Uncertainty, 5."
    ),
    "Levy et al., 2010": (
        "Levy, Snell, Nelson, Rustichini & Glimcher (2010). Neural representation of subjective "
        "value under risk and ambiguity. Journal of Neurophysiology, 103."
    ),
    "Stephan et al., 2009": (
        "Stephan, Penny, Daunizeau, Moran & Friston (2009). Bayesian model selection for group "
        "studies. NeuroImage, 46."
    ),
    "Rigoux et al., 2014": (
        "Rigoux, Stephan, Friston & Daunizeau (2014). Bayesian model selection for group studies, "
        "revisited. NeuroImage, 84."
    ),
    "Robnik & Seljak, 2023": (
        "Robnik & Seljak (2023). Fluctuation without dissipation: microcanonical Langevin Monte "
        "Carlo. arXiv:2303.18221."
    ),
    "Hoffman & Gelman, 2014": "Hoffman & Gelman (2014). The No-U-Turn sampler. JMLR, 15.",
    "Vehtari et al., 2021": (
        "Vehtari, Gelman, Simpson, Carpenter & Bürkner (2021). Rank-normalization, folding, and "
        "localization: an improved R-hat. Bayesian Analysis, 16."
    ),
    "Lewandowski et al., 2009": (
        "Lewandowski, Kurowicka & Joe (2009). Generating random correlation matrices based on "
        "vines and extended onion method. Journal of Multivariate Analysis, 100."
    ),
    "Hurvich & Tsai, 1989": (
        "Hurvich & Tsai (1989). Regression and time series model selection in small samples. "
        "Biometrika, 76."
    ),
    "Watanabe, 2010": (
        "Watanabe (2010). Asymptotic equivalence of Bayes cross validation and widely applicable "
        "information criterion in singular learning theory. JMLR, 11."
    ),
    "Vehtari et al., 2017": (
        "Vehtari, Gelman & Gabry (2017). Practical Bayesian model evaluation using leave-one-out "
        "cross-validation and WAIC. Statistics and Computing, 27."
    ),
}
_SOURCES = {
    **dict.fromkeys(("BLO", "BLO-constV", "LLO", "LLO-Vp"), "Zhang et al., 2020"),
    "LILO": "Gonzalez & Wu, 1999",
    "Prelec": "Prelec, 1998",
    "Tversky-Kahneman": "Tversky & Kahneman, 1992",
}
_INFERENCE = {
    "auto": (
        "{draws} posterior draws from microcanonical Langevin Monte Carlo (Robnik & Seljak, "
        "2023), checked by its energy error, R-hat and effective sample size (Vehtari et al., "
        "2021)"
    ),
    "map": "the posterior mode, with {draws} draws from the Laplace approximation",
    "svi": "variational inference ({steps} steps, {draws} draws)",
    "nuts": (
        "NUTS (Hoffman & Gelman, 2014; {chains} chains of {draws} draws, after {warmup} of warm-up)"
    ),
}
_SHORT_CHAINS = (
    "{draws} approximate draws from short microcanonical Langevin chains (Robnik & Seljak, 2023)"
)
_EARLIER = "the method that this version calls {method!r}, with {draws} draws"
_POOLING = {
    "none": "to each person",
    "partial": "with partial pooling",
    "complete": "with complete pooling",
}
_CRITERIA = {
    "aicc": "AICc (Hurvich & Tsai, 1989) with effective degrees of freedom",
    "waic": "WAIC (Watanabe, 2010)",
    "elpd_loo": "Pareto-smoothed leave-one-out cross-validation (Vehtari et al., 2017)",
    "evidence": "their marginal likelihoods",
}


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def by_holders(
    fits: Mapping[str, Fit], facts: Callable[[Fit], Iterable[str]]
) -> dict[tuple[str, ...], list[str]]:
    """Each fact once, under the models of which it is true.

    Those true of all come first, under no name.
    """
    holders: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for fact in facts(fit):
            holders.setdefault(fact, []).append(name)
    grouped: dict[tuple[str, ...], list[str]] = {}
    for fact, names in sorted(holders.items(), key=lambda pair: -len(pair[1])):
        grouped.setdefault(tuple(names) * (len(names) < len(fits)), []).append(fact)
    return grouped


def _model(name: str, fit: Fit) -> str:
    model_name = fit.model.name
    source = "Tong et al." if is_observer(fit) else _SOURCES.get(model_name)
    notes = ([model_name] if not name.startswith(model_name) else []) + ([source] if source else [])
    return f"{name} ({'; '.join(notes)})" if notes else name


def _options(fit: Fit) -> list[str]:
    model = fit.model
    result = estimate_of(fit)
    observer = is_observer(fit)
    phrases = result.study.spec.likelihood.phrases(noisy_weights=observer)
    phrases += [f"an effect for each {name}" for name in result.posterior.crossed]
    decoder = (
        f"posterior-{model.decoder}"
        if isinstance(model.decoder, str)
        else f"loss-exponent-{model.decoder:g}"
    )
    phrases += ([f"a {decoder} decoder"] if observer else []) + (
        [f"drift along {model.structure.drift}"] if model.structure.drift else []
    )
    if model.structure.visits:
        phrases.append(f"a normal deviation for each person's {model.structure.visits}")

    names = [variate.name for variate in result.study.spec.variates]
    if names:
        phrases.append(
            f"correlations between {_listed(names)} under a uniform LKJ prior (Lewandowski et "
            "al., 2009)"
        )

    phrases += [f"{key} {formula}" for key, formula in model.structure.formulas] + [
        result.plan.joint
    ]
    if not result.study.recipe.is_posterior:
        phrases.append(f"the published recipe ({model.method.likelihood} likelihood)")
    return list(filter(None, phrases))


def _inference(fit: Fit) -> list[str]:
    result = estimate_of(fit)
    pooled_map = fit.method == "map" and fit.pooling == "partial"
    how = _SHORT_CHAINS if pooled_map else _INFERENCE[fit.method]
    # As stored by an earlier release.
    if (pooled_map or fit.method == "auto") and not result.posterior.transitions:
        how = _EARLIER
    how = how.format(**vars(result.plan))
    return [f"{_POOLING[fit.pooling]} by {how}, with seed {fit.seed}"]


def _priors(fit: Fit) -> list[str]:
    study = estimate_of(fit).study
    if not study.recipe.is_posterior:
        return []
    of_drift = drift_terms(study)
    alike: dict[str, list[str]] = {}
    for name, prior in fit.priors()["prior"].items():
        words = with_effects_in_words(str(name), study)
        if name in of_drift:
            words = f"drift in {of_drift[str(name)]}"
        alike.setdefault(prior, []).append(words)
    return [f"{_listed(list(dict.fromkeys(names)))}, {prior}" for prior, names in alike.items()]


def other_settings(fit: Fit) -> str:
    """Those that `findings` tries for this model and task."""
    study = estimate_of(fit).study
    kinds = ["other choice rules", "heuristics"] if study.task.binary else ["other report noise"]
    if is_observer(fit):
        kinds.append("other decoders")
    if study.spec.likelihood.observation != "list":
        kinds.append("drift over the trials")
    return _listed(kinds)


def methods(
    fits: Mapping[str, Fit], tables: Mapping[str, Any], featured: str, with_types: bool = False
) -> tuple[str, list[str]]:
    first = next(iter(fits.values()))
    trials = first.trials
    versions = first.versions
    everyone = "Each model" if len(fits) > 1 else "It"
    text = [
        f"We analysed {table_of(trials).counts.sum():,} "
        f"{'simulated ' * trials.simulated}{trials.task} trials of {len(trials.subjects):,} "
        f"people with bayesweight {versions.get('bayesweight', '')}, which builds on JAX "
        f"{versions.get('jax', '')} and NumPyro {versions.get('numpyro', '')} (Phan et al., 2019).",
        f"We fitted {_listed([_model(*pair) for pair in fits.items()])}.",
    ]
    if trials.resolution:
        unit = {"range": " of a gamble's range"}.get(trials.resolution_unit or "", "")
        text.append(f"Each response was scored as an interval of {trials.resolution:.3g}{unit}.")

    for names, facts in by_holders(fits, _options).items():
        text.append(f"{_listed(names or [everyone])} had {_listed(facts)}.")
    for names, facts in by_holders(fits, _priors).items():
        text.append(f"Priors{f' in {_listed(names)}' if names else ''}: {'; '.join(facts)}.")

    for names, facts in by_holders(fits, _inference).items():
        text.append(
            f"{_listed(names or [everyone])} {'were' if len(names) > 1 else 'was'} fitted "
            f"{facts[0]}."
        )

    criteria = [words for name, words in _CRITERIA.items() if name in tables["comparison"]]
    if "cross_validation" in tables:
        criteria.append("held-out log likelihood")
    if len(fits) > 1:
        text.append(f"Models were compared by {_listed(criteria)}.")
    if with_types:
        text.append(
            "The share of people that each model describes was estimated from their marginal "
            "likelihoods (Stephan et al., 2009), with protected exceedance (Rigoux et al., 2014)."
        )
    if tables["findings"].attrs.get("faced_rivals"):
        text.append(
            f"Claims were judged on {featured}. One counted as supported if its model beat its "
            "best rival on held-out trials by two standard errors, and if it kept its sign under "
            f"every other setting that fitted about as well ({other_settings(fits[featured])})."
        )

    paragraph = " ".join(text)
    return paragraph, sorted(
        reference for key, reference in _REFERENCES.items() if key in paragraph
    )

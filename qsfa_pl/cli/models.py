"""The estimator that the options ask for."""

from typing import Any

from qsfa_pl.cli.options import flag_of
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM


def classifier_for(params: dict[str, Any]) -> Any:
    """A new estimator for ``mode``, with the other options set."""
    is_direct = params.get("mode") == "direct"
    return configured(DirectClassifier() if is_direct else QSFAClassifier(), params)


def configured(classifier: Any, params: dict[str, Any]) -> Any:
    """`classifier` with the options set. One that it has no use for is refused."""
    params, kind = dict(params), type(classifier).__name__
    is_direct = isinstance(classifier, DirectClassifier)
    if "mode" in params and (params["mode"] == "direct") != is_direct:
        raise ValueError(
            f"This model is a {kind}, which has no --mode {params['mode']}. Leave it out, or fit "
            "again with it."
        )
    if is_direct:
        params.pop("mode", None)
    for name in params.keys() - classifier.get_params().keys():
        if is_direct:
            reason = f"does not apply to --mode direct, which is {DIRECT_ALGORITHM}"
        elif name in DirectClassifier().get_params():
            reason = "applies only to a model fitted with --mode direct"
        else:
            reason = f"does not apply to a {kind}"
        raise ValueError(f"{flag_of(name)} {reason}. Leave it out.")
    return classifier.set_params(**params)

"""Which models can be fitted to attached data."""

from glimpy.models.fit.choosing import kind_for
from glimpy.models.statement.model import ATTACHED, ELIMINATE, ERROR, ESTIMATED_K, ESTIMATED_POWER, RANDOM, Model
from glimpy.models.unavailable import NOT_IN_MEMORY, SAMPLE_HINT, Unavailable

_COX = ERROR + "COX"
_INSTEAD = {
    _COX: "$ERROR WEIBULL has proportional hazards too, and takes attached data.",
    RANDOM: "$COVARIANCE CLUSTER allows for groups in attached data.",
    ELIMINATE: "In the formula of $FIT, a factor takes attached data.",
}


def check_attachable(model: Model) -> None:
    """The fit must be of the kind that it would be in memory, since another method would give other numbers."""
    if model.survey:
        hint = "$WEIGHT (SAMPLING) and $COVARIANCE CLUSTER take attached data, and allow for all but the strata."
        raise Unavailable(f"a model with $SURVEY {NOT_IN_MEMORY}", hint)
    if not (beyond := model.features - {ESTIMATED_K, ESTIMATED_POWER}):
        return
    kind = kind_for(model.features)
    if not kind.refused(frozenset({ATTACHED})):
        # A GLM absorbs an eliminated factor, which needs all its rows at once. Other likelihoods give it columns.
        is_absorbed = model.eliminated and not kind.always_maximises_likelihood
        beyond = frozenset([RANDOM] * bool(model.all_random) + [ELIMINATE] * bool(is_absorbed))
    if beyond:
        hints = [hint for feature, hint in _INSTEAD.items() if feature in beyond]
        raise Unavailable(
            f"a model with {' and '.join(sorted(beyond))} {NOT_IN_MEMORY}", " ".join([*hints, SAMPLE_HINT])
        )

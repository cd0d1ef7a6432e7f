"""Stone Soup's states, of the class that the user's prior or track has."""

from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.types import state as states
from stonesoup.types import update as updates
from stonesoup.types.angle import Angle
from stonesoup.types.array import CovarianceMatrix, PrecisionMatrix, StateVector

from msbirth_stonesoup._layout import Floats


def gaussian_like(
    like: Any, mean: Floats, covariance: Floats, hypothesis: Any, time: datetime
) -> updates.Update:
    """An update with these moments."""
    vector, common = StateVector(typed(like, mean[:, None])), {"hypothesis": hypothesis}
    if isinstance(like, states.ASDGaussianState):
        return updates.ASDGaussianStateUpdate(
            vector, [time], like.max_nstep, multi_covar=CovarianceMatrix(covariance), **common
        )
    if isinstance(like, states.EnsembleState):
        gaussian = states.GaussianState(vector, covariance, time)
        return updates.EnsembleStateUpdate.from_gaussian_state(gaussian, like.num_vectors, **common)
    common["timestamp"] = time
    if isinstance(like, states.SqrtGaussianState):
        return updates.SqrtGaussianStateUpdate(vector, np.linalg.cholesky(covariance), **common)
    if isinstance(like, states.InformationState):
        precision = np.linalg.inv(covariance)
        return updates.InformationStateUpdate(
            precision @ mean, PrecisionMatrix(precision), **common
        )
    if isinstance(like, states.GaussianState) and type(like) is not updates.GaussianStateUpdate:
        return updates.Update.from_state(like, state_vector=vector, covar=covariance, **common)
    return updates.GaussianStateUpdate(vector, covariance, **common)


def typed(like: Any, values: Floats) -> Any:
    """(state, n) values, with the angle types that `like` has."""
    kinds = [type(value) for value in np.asarray(like.state_vector)[:, 0].tolist()]
    if not any(kind is not float and issubclass(kind, Angle) for kind in kinds):
        return values
    rows = zip(kinds, values, strict=True)
    return np.array([[*map(kind, row)] if issubclass(kind, Angle) else row for kind, row in rows])

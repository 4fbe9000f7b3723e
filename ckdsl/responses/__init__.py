"""The kinds of response. Each is one subclass of `Response`, listed in `KINDS`.

No other module tests a kind's name. It asks the class for whatever differs between kinds.
"""

from ckdsl.responses.base import Response, ResponseColumn
from ckdsl.responses.binomial import Binomial
from ckdsl.responses.classes import Binary, Categorical
from ckdsl.responses.continuous import Continuous
from ckdsl.responses.counts import Count
from ckdsl.responses.ordinal import Ordinal
from ckdsl.responses.survival import Survival

__all__ = [
    "KINDS",
    "Binary",
    "Binomial",
    "Categorical",
    "Continuous",
    "Count",
    "Ordinal",
    "Response",
    "ResponseColumn",
    "Survival",
]

KINDS: dict[str, type[Response]] = {
    response.kind: response
    for response in (Continuous, Binary, Binomial, Count, Ordinal, Categorical, Survival)
}

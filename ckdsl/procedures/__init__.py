"""The procedures: the ways to a guarantee. One is chosen from the model, here and nowhere else.

`interface.Procedure` says what each must do. `covariates/` rests on a declared model of the covariates, and
`response/` on a model of the response. `questions/` has those of the other questions, and `methods/` what is
done with any of them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ckdsl.language.spec import Spec
    from ckdsl.procedures.interface import Procedure


def procedure_for(spec: Spec) -> type[Procedure[Any, Any]]:
    """The procedure that the model's `covariates` statements and its question call for."""
    if spec.question == "marginal":
        from ckdsl.procedures.questions.marginal import MarginalProcedure

        return MarginalProcedure
    if spec.question == "modifiers":
        from ckdsl.procedures.questions.modifiers import ModifierProcedure

        return ModifierProcedure
    if spec.parts[0].effects is not None:
        from ckdsl.procedures.response.procedure import ResponseProcedure

        return ResponseProcedure
    from ckdsl.procedures.covariates.procedure import CovariateProcedure

    return CovariateProcedure

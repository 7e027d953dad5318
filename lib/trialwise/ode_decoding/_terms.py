"""The equations behind a decoder, condition by condition, and the terms that tell conditions apart."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.text import markdown_table, markdown_text
from trialwise.ode_decoding._equations import right_hand_sides
from trialwise.ode_decoding._estimators import DynamicalDiscriminator
from trialwise.ode_decoding._labelled import LabelledTraces
from trialwise.ode_decoding._library import term_names, variable_names

_MOST_SHOWN = 8
_COLUMNS = ["equation", "term", "separation", "p", "q"]


@dataclass(frozen=True, eq=False)
class Terms:
    """`table` ranks the terms by `separation`: the share of a coefficient's rank variance that the condition explains.

    It, the per-trial `values` and each condition's median equations (`typical`) rest on held-out trials. `arrays` has
    every used trial's plain `coefficients` (trials x terms x dimensions, per second), and the embedding's `basis`.
    """

    table: pd.DataFrame
    values: pd.DataFrame
    typical: dict[str, np.ndarray]
    arrays: dict[str, np.ndarray]

    @classmethod
    def none(cls) -> Self:
        return cls(pd.DataFrame(columns=_COLUMNS), pd.DataFrame(), {}, {})

    def _repr_markdown_(self) -> str:
        if not self.typical:
            return "No equations were fitted."
        shown = list(self.typical.items())[:_MOST_SHOWN]
        rows = [[markdown_text(name), *right_hand_sides(coefficients)] for name, coefficients in shown]
        return markdown_table(["condition", *(f"d{name}/dt" for name in variable_names(len(rows[0]) - 1))], rows)


def telling_terms(model: DynamicalDiscriminator, traces: LabelledTraces, held_out: np.ndarray) -> Terms:
    fits, template = model._fits(traces.responses), model.templates_[0]
    coefficients, codes = fits.matrices(template, fits.no_scaling()), traces.codes[held_out]
    names, variables = term_names(model.n_dimensions), variable_names(model.n_dimensions)
    values = pd.DataFrame({"condition": pd.Categorical.from_codes(codes, pd.Index(traces.conditions))})
    rows, present = [], np.unique(codes)
    for term, dimension in np.argwhere(template):
        column, equation = coefficients[held_out, term, dimension], f"d{variables[dimension]}/dt"
        values[f"{names[term]} in {equation}"] = column
        testable = len(present) > 1 and np.ptp(column) > 0
        statistic, p = stats.kruskal(*(column[codes == code] for code in present)) if testable else (0, 1)
        rows.append((equation, names[term], statistic / max(len(column) - 1, 1), p))
    table = pd.DataFrame(rows, columns=_COLUMNS[:-1])
    table = table.assign(q=stats.false_discovery_control(table["p"])).sort_values("p", ignore_index=True)
    typical = {traces.conditions[code]: np.median(coefficients[held_out][codes == code], axis=0) for code in present}
    arrays = {"coefficients": coefficients, "trial": traces.trials["trial"].to_numpy()[traces.rows]}
    arrays |= {"held_out": held_out, "term": np.array(names), "basis": model.embedding_.basis_}
    return Terms(table, values, typical, arrays)

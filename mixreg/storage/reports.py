"""Tests and summaries as plain state."""

from ..inference.bounds import Bounds
from ..inference.likelihood_ratio import HypothesisTest
from ..tables import Panel, PanelSummary
from .formats import State
from .pickling import register


def _test_state(test: HypothesisTest) -> State:
    return {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "df": test.df,
        "null": test.null,
        "reference": test.reference,
        "name": test.name,
    }


def _test_from(state: State) -> HypothesisTest:
    return HypothesisTest(
        statistic=state["statistic"],
        pvalue=state["pvalue"],
        df=state["df"],
        null=state["null"],
        reference=state["reference"],
        name=state["name"],
    )


def _summary_state(summary: PanelSummary) -> State:
    """`tables` and `extra_txt` are statsmodels' own, and a user may have edited them."""
    panels = [{"rows": x.rows, "aligns": x.aligns, "header": x.header, "title": x.title} for x in summary.panels]
    return {"panels": panels, "notes": summary.notes, "tables": summary.tables, "extra_txt": summary.extra_txt}


def _summary_from(state: State) -> PanelSummary:
    panels = [Panel(rows=x["rows"], aligns=x["aligns"], header=x["header"], title=x["title"]) for x in state["panels"]]
    summary = PanelSummary(panels, state["notes"])
    summary.tables = state["tables"]
    summary.extra_txt = state["extra_txt"]
    return summary


register("hypothesis test", HypothesisTest, _test_state, _test_from)
register("summary", PanelSummary, _summary_state, _summary_from)


def bounds_state(bounds: Bounds) -> State:
    return {"low": bounds.low, "high": bounds.high, "curved": bounds.curved, "ends": bounds.ends}


def bounds_from(state: State | None) -> Bounds:
    """A report of format 3 or before has none."""
    if state is None:
        return Bounds.none()
    return Bounds(low=state["low"], high=state["high"], curved=state["curved"], ends=state["ends"])

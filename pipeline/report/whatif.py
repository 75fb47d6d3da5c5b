"""The table of a what-if study, as a bar chart and as text."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import first_few
from pipeline.report import formats
from pipeline.report.charts import draw_shares, legend_above, scale_of
from pipeline.report.style import CARRIER_COLOURS, CHOSEN, SERIES, chart, save_png
from pipeline.report.summary import ILLUSTRATIVE

SHARES = tuple(f"{carrier}_share" for carrier in CARRIER_COLOURS)

_MOST_BARS = 120
_LEADS = {
    "npv": "Compare rows by NPV: the plan's expected net present value, in dollars.",
    "overall_npv": "Compare rows by overall NPV: the net present value of the plan, as built, "
    "over all of the scenarios, and not only those it was made for.",
    "expected_profit": "Compare rows by expected profit, in dollars a year.",
    "network_profit": "Compare rows by network profit: the expected change a year at all of the "
    "company's terminals. A closed terminal's fixed costs are not counted as saved.",
    "overall_profit": "Compare rows by overall profit: what the plan, as built, is expected to "
    "earn a year over all of the scenarios, and not only those it was made for.",
    "named_profit": "Profit and regret are dollars a year.",
}
_CALIBRATIONS = {
    "held": "Calibration held: shippers choose as they do today, and only the settings change.",
    "refitted": "Calibration refitted: the row describes today differently, so it is fitted again.",
    "refitted, then held": "Calibration refitted, then held: it is fitted again at today's prices "
    "and freight, and then the world changes.",
}
_FORMATS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("capacity", "tons"), formats.count),
    "change": lambda share: f"{share * 100:+.1f} pt",
    "share": formats.percent,
    "lifts": formats.count,
    **dict.fromkeys(("objective", "profit", "regret", "npv"), formats.dollars),
}


@dataclass(frozen=True)
class CaseTable:
    """`labels` name a row, `lead` compares it with the others, and `printed` say more of it.

    `direct` is what to call the freight that is not intermodal.
    """

    title: str
    illustrative: bool
    table: pd.DataFrame
    labels: Sequence[str]
    lead: str
    printed: Sequence[str]
    direct: str
    for_public: bool = False  # whether the values are the public's

    def text(self) -> str:
        """Give the main columns as plain text."""
        table = self.table
        tons = ["tons"] if "tons" in table and table["tons"].round().nunique() > 1 else []
        npv = ["npv"] * (self.lead == "network_profit")
        forgone = ["best_build", f"best_build_{'npv' if 'npv' in table else 'profit'}"]
        extras = [*forgone, *tons, *["calibration"] * bool(self._calibrations())]
        parties = ["offered_lifts", "sponsor_npv", "railroad_npv"]
        wanted = dict.fromkeys([*self.labels, self.lead, *npv, *parties, *self.printed, *extras])
        writers = {
            name: str if name in self.labels else _FORMATS.get(name.rsplit("_", 1)[-1], str)
            for name in wanted
            if name in table
        }
        cells = [table[n].map(write, na_action="ignore").fillna("") for n, write in writers.items()]
        text = [index for index, write in enumerate(writers.values()) if write is str]
        headings = [self._heading(name) for name in writers]
        body = formats.text_table(headings, list(zip(*cells, strict=True)), text, room=math.inf)
        lines = [self.title, ILLUSTRATIVE * self.illustrative, *self._remarks()]
        if "regret" in headings:
            lines.append(
                "Do not compare rows by regret: each is measured from that row's own best plan."
            )
        return "\n".join([*filter(None, lines), "", body])

    def draw(self, path: Path) -> None:
        """Draw each row's leading figure as a bar, with its market shares and sites beside it."""
        rows = self.table.head(_MOST_BARS)
        y = np.arange(len(rows))
        series = [name for name in (self.lead, "optimum_profit") if name in rows]
        thickness = 0.76 / len(series)
        with chart(1.2 + (0.16 + 0.12 * len(series)) * len(y), 11) as axes:
            for index, (name, colour) in enumerate(zip(series, (CHOSEN, SERIES[0]), strict=False)):
                middle = y + (index + 0.5) * thickness - 0.38
                bars = axes.barh(middle, rows[name].fillna(0), thickness, color=colour)
                texts = rows[name].map(formats.rounded_dollars, na_action="ignore").fillna("")
                axes.bar_label(bars, texts.tolist(), padding=3, size=8.5)
            names = rows[list(self.labels)].astype(str).map(formats.shortened, width=24)
            axes.set_yticks(y, [", ".join(row) for row in names.to_numpy()])
            axes.set(ylim=(len(rows) - 0.5, -0.5), xmargin=0.4)
            scale_of(axes.xaxis, "", formats.brief_dollars)
            last, handles = axes, [bars[0] for bars in axes.containers]
            if SHARES[0] in self.printed:
                panels = axes.figure.add_gridspec(1, 2, width_ratios=(3, 2))
                axes.set_subplotspec(panels[0])
                last = axes.figure.add_subplot(panels[1], ylim=axes.get_ylim(), yticks=[])
                handles += draw_shares(last, rows[list(SHARES)].fillna(0).to_numpy())
                series += SHARES
            if "sites" in rows:
                beside = last.secondary_yaxis("right")
                beside.spines["right"].set_visible(False)
                sites = rows["sites"].fillna("not solved").map(formats.shortened, width=40)
                beside.set_yticks(y, sites.tolist())
            legend_above(axes, handles, [self._heading(name) for name in series])
            cut = f" The first {len(y)} of {len(self.table)} are shown." * (
                len(y) < len(self.table)
            )
            key = f"Each row: {', '.join(map(self._heading, self.labels))}.{cut}"
            note = "\n".join(formats.shortened(line, 170) for line in [key, *self._remarks()[:4]])
            save_png(axes, path, self.title, illustrative=self.illustrative, note=note)

    def _heading(self, column: str) -> str:
        if column == "truck_share" and " or " in self.direct:
            return self.direct.lower()
        if column == "objective":
            is_profit = set(self.table["criterion"].dropna() == "profit")
            return (
                "objective" if len(is_profit) > 1 else "profit" if True in is_profit else "regret"
            )
        return (
            column
            if "." in column or "(" in column
            else column.replace("_", " ").replace("npv", "NPV")
        )

    def _calibrations(self) -> list[str]:
        """Explain each word of the column `calibration`, but for `none`."""
        if self.lead == "named_profit":  # Naming a site changes nothing that is calibrated.
            return []
        done = set(self.table.get("calibration", ()))
        return [text for word, text in _CALIBRATIONS.items() if word in done]

    def _plan(self, plan: str) -> str:
        table, first = self.table, self.table.iloc[0]
        if first[f"{plan}_sites"] == "none":
            return f"{plan.capitalize()}: build nothing."
        profit = formats.dollars(table["probability"] @ table[f"{plan}_profit"])
        npv = f" (NPV {formats.dollars(first[f'{plan}_npv'])})" if f"{plan}_npv" in first else ""
        return (
            f"{plan.capitalize()}: {first[f'{plan}_sites']}, with capacity for "
            f"{formats.count(first[f'{plan}_capacity'])} containers a year and an expected profit "
            f"of {profit}{npv}."
        )

    def _remarks(self) -> list[str]:
        table, remarks = self.table, [_LEADS[self.lead]]
        if self.for_public:
            remarks.append("Here that is the public's net gain, and not anyone's own profit.")
        remarks += [self._plan(plan) for plan in ("named", "optimum") if f"{plan}_sites" in table]
        remarks += self._calibrations()
        if self.lead == "network_profit" and "npv" in table:
            remarks.append("NPV is of the new terminals alone, and leaves out what closing costs.")
        if "sponsor_npv" in table:
            remarks.append(
                "The sponsor's NPV is after any payment for trains; the railroad's, before."
            )
        if "best_build" in table:
            remarks.append("Where building nothing wins, best build is the best plan that builds.")
        if unproven := int(table["proven_optimal"].eq(False).sum()):
            remarks.append(
                f"{unproven} of {len(table)} rows are the best plan found, not proven best."
            )
        problems = table["problem"].dropna().unique() if "problem" in table else []
        remarks += [f"Not solved: {problem}" for problem in problems]
        if "warnings" in table:
            warned = table["warnings"].fillna("").str.split("\n").explode()
            warned = warned[warned != ""]
            for text, rows in warned.groupby(warned, sort=False):
                numbers = f"row{'s' * (len(rows) > 1)} {first_few(rows.index + 1)}"
                which = "all rows" if len(rows) == len(table) else numbers
                remarks.append(f"Warning, {which}: {text}")
        return remarks

"""The network without a plan and with it, as the public case shows them."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.market.choice.impact import Impact
from pipeline.threads import in_parts


def cases_table(impact: Impact) -> pd.DataFrame:
    """Set the network without the plan beside that with it. `Effects` are their differences."""
    cases, boxes = (
        (impact.before.totals, impact.after.totals),
        impact.transport.scenarios.expected.sum(),
    )
    bills = impact.bills()

    def billed(part: slice) -> Floats:
        were, now, *prices = np.nan_to_num(bills(impact.lanes[part]))
        return np.asarray(np.einsum("bl,pl->bp", [were, now - were], prices))

    kept, won = np.asarray(sum(in_parts(billed, len(impact.lanes))))
    rows = {
        "rail_boxes": ("Containers by intermodal rail", [c["boxes"] for c in cases]),
        "other_boxes": ("Containers by other means", [boxes - c["boxes"] for c in cases]),
        "truck_miles": ("Miles by truck all the way", [c["truck"] for c in cases]),
        "drayage_miles": ("Miles of drayage", [c["drayage"] for c in cases]),
        "rail_miles": ("Container-miles by intermodal train", [c["rail"] for c in cases]),
        "carload_miles": ("Container-miles as carloads", [c["carload"] for c in cases]),
        "bill_kept": ("Bill for the boxes that were on rail", kept),
        "bill_won": ("Bill for the boxes that move to rail", won),
    }
    return pd.DataFrame(
        [(key, label, *values) for key, (label, values) in rows.items()],
        columns=["key", "item", "no_build", "build"],
    )

"""Which of a site's markets count as lanes for trains."""

import pandas as pd

FEWEST_TRAINS = 1.0  # a week, each way


def train_lanes(markets: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of `site_lanes` or `opportunity_lanes` that could fill a train a week."""
    return markets if markets.empty else markets[markets["trains_per_week"] >= FEWEST_TRAINS]

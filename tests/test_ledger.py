import pytest

from pipeline.ledger import Account, ledger_csv, ledger_rows


def test_an_account_that_loses_tons_stops_the_run():
    with pytest.raises(RuntimeError, match=r"100\.000 tons came in, but 99\.990"):
        Account().settle(100, {"short": 40}, 59.99)


def test_the_ledger_has_one_read_row_the_removals_and_one_kept_row():
    accounts = {name: Account() for name in ("ingest", "places", "select")}
    accounts["ingest"].settle(100, {}, 100)
    accounts["select"].settle(100, {"mode, or not": 40, "nothing": 0}, 60)
    assert ledger_csv(ledger_rows(accounts)).splitlines() == [
        "stage,item,tons",
        "ingest,read,100.0",
        'select,"mode, or not",40.0',
        "select,kept,60.0",
    ]

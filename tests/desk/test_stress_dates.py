"""A run's stress grids can be added up, since all that is held is stressed on one date."""

import pandas as pd

import backtest as bt


def test_what_is_held_is_stressed_on_the_last_date():
    tables = bt.simulate_market(issuers=4, years=1, events=False).tables()
    end, bonds = tables["stocks"]["date"].max(), tables["bonds"]
    # One has two months left, one has matured, and one has no price at all in the last week.
    bonds.loc[0, "maturity"] = end + pd.Timedelta(days=60)
    bonds.loc[1, "maturity"] = end - pd.Timedelta(days=60)
    for table, key in (("stocks", "ticker"), ("bond_prices", "bond")):
        rows = tables[table]
        late = rows["date"] > end - pd.Timedelta(days=7)
        tables[table] = rows[~(late & rows[key].str.startswith("SIM03"))]
    result = bt.run(bt.Market(**tables), "bs-delta")
    dates = result.tables["stress"].groupby("position", observed=True)["date"].max()
    assert (dates.drop("SIM02-CB") == end).all()
    assert dates["SIM02-CB"] < bonds.loc[1, "maturity"]
    for name in ("SIM02-CB", "SIM03-CB"):
        (stress,) = (s for s in bt.report(result, name).document.sections if s.title == "Stress")
        assert stress.blocks[0].text.startswith(f"On {dates[name]:%Y-%m-%d}, ")

"""A convertible in the Open Source Risk Engine, whose inputs are XML.

Contracts and markets are dictionaries as in `tests/convertible_models/ore_terms.py`.
"""

import datetime as dt
import tempfile
import time

import ORE

TODAY = dt.date(2025, 1, 6)


def day(years: float) -> str:
    return (TODAY + dt.timedelta(round(365 * years))).isoformat()


def _xml(**tags: object) -> str:
    """A dictionary nests, and a list repeats its tag. `Tag__name_x` has the attribute name="x"."""
    parts = []
    for key, bodies in tags.items():
        name, _, attribute = key.partition("__")
        opening = name + (' {}="{}"'.format(*attribute.split("_", 1)) if attribute else "")
        for body in bodies if isinstance(bodies, list) else [bodies]:
            parts.append(f"<{opening}>{_xml(**body) if isinstance(body, dict) else body}</{name}>")
    return "".join(parts)


def _each(**columns: list) -> dict:
    """`Price=[1, 2]` as Prices, holding a Price for each."""
    return {f"{name}s": {name: values} for name, values in columns.items()}


def _dates(dates: list[str]) -> dict:
    listed = {"Calendar": "NullCalendar", "Convention": "Unadjusted", **_each(Date=dates)}
    return {"ScheduleData": {"Dates": listed}}


def _market(market: dict) -> tuple[str, str, str, list[str]]:
    """The conventions, the curves' configuration, today's market and its quotes."""
    quotes = {"EQUITY/PRICE/S/USD": market["spot"]}

    def flat(pattern: str, level: float, points: tuple = ("1Y", "20Y")) -> dict:
        names = [pattern.format(point) for point in points]
        quotes.update(dict.fromkeys(names, level))
        return _each(Quote=names)

    def curve(name: str, **fields: object) -> dict:
        return {"CurveId": name, "CurveDescription": "", "Currency": "USD", **fields}

    pillars, credit = (day(1), day(20)), []
    hazards = {"ISSUER": market["hazard"], "OTHER": market.get("share_company_hazard", 0.0)}
    for name, hazard in hazards.items():
        recovery = f"RECOVERY_RATE/RATE/{name}/SR/USD"
        quotes[recovery] = market["recovery"]
        fields = flat(f"HAZARD_RATE/RATE/{name}/SR/USD/{{}}", hazard)
        fields |= {"DiscountCurve": "", "DayCounter": "A365", "RecoveryRate": recovery}
        credit.append(curve(name, Type="HazardRate", Conventions="C", **fields))
    zeros = flat("ZERO/RATE/USD/USD/A365/{}", market["rate"], pillars)
    segment = {"Direct": {"Type": "Zero", "Conventions": "Z", **zeros}}
    stock = flat("EQUITY_DIVIDEND/RATE/S/USD/{}", market["dividend_yield"], pillars)
    stock |= {"Calendar": "NullCalendar", "ForecastingCurve": "USD", "DayCounter": "A365"}
    flat("EQUITY_OPTION/RATE_LNVOL/S/USD/{}/ATMF", market["volatility"])
    curves = {
        **_each(
            YieldCurve=[curve("USD", DiscountCurve="USD", Segments=segment)],
            DefaultCurve=credit,
            EquityCurve=[curve("S", Type="DividendYield", SpotQuote="EQUITY/PRICE/S/USD", **stock)],
        ),
        "EquityVolatilities": {
            "EquityVolatility": curve("S", Dimension="ATM", Expiries="1Y,20Y", DayCounter="A365")
        },
    }
    today = {
        "Configuration__id_default": "",
        "DiscountingCurves__id_default": {"DiscountingCurve__currency_USD": "Yield/USD/USD"},
        "YieldCurves__id_default": {"YieldCurve__name_USD": "Yield/USD/USD"},
        "DefaultCurves__id_default": {
            f"DefaultCurve__name_{n}": f"Default/USD/{n}" for n in hazards
        },
        "EquityCurves__id_default": {"EquityCurve__name_S": "Equity/USD/S"},
        "EquityVolatilities__id_default": {"EquityVolatility__name_S": "EquityVolatility/USD/S"},
    }
    conventions = {
        "Zero": {
            "Id": "Z", "TenorBased": "false", "DayCounter": "A365", "Compounding": "Continuous",
        },
        "CDS": {
            "Id": "C", "SettlementDays": 0, "Calendar": "NullCalendar", "Frequency": "Quarterly",
            "PaymentConvention": "Unadjusted", "Rule": "Forward", "DayCounter": "A365",
            "SettlesAccrual": "true", "PaysAtDefaultTime": "true",
        },
    }  # fmt: skip
    lines = [f"{TODAY} {name} {level!r}" for name, level in quotes.items()]
    return (
        _xml(Conventions=conventions),
        _xml(CurveConfiguration=curves),
        _xml(TodaysMarket=today),
        lines,
    )


def _engines(market: dict, steps: int, nodes: int, ratios: tuple[float, ...]) -> str:
    def product(model: str, engine: str, of_model: dict, of_engine: dict) -> dict:
        first, second = (
            {f"Parameter__name_{k}": x for k, x in d.items()} for d in (of_model, of_engine)
        )
        return {
            "Model": model,
            "ModelParameters": first,
            "Engine": engine,
            "EngineParameters": second,
        }

    model = dict.fromkeys(
        ("AdjustEquityVolatility", "AdjustDiscounting", "AdjustCreditSpreadToRR"), "false"
    )
    model |= {"AdjustEquityForward": "true", "p": "0", "eta": market["stock_drop"]}
    grid = {
        "MesherIsStatic": "false",
        "Bootstrap.CalibrationGrid": "1Y",
        "Bootstrap.Mode": "Alternating",
    }
    for phase, sizes in {"Bootstrap": (12, 100), "Pricing": (steps, nodes)}.items():
        names = "TimeStepsPerYear", "StateGridPoints", "MesherEpsilon", "MesherScaling"
        grid |= {f"{phase}.{name}": x for name, x in zip(names, (*sizes, 1e-4, 1.5), strict=True)}
    grid["Pricing.ConversionRatioDiscretisationGrid"] = ",".join(map(str, ratios))
    return _xml(
        PricingEngines={
            "Product__type_ConvertibleBond": product(
                "DefaultableEquityJumpDiffusion", "FD", model, grid
            ),
            "Product__type_Bond": product(
                "DiscountedCashflows", "DiscountingRiskyBondEngine", {}, {"TimestepPeriod": "6M"}
            ),
        }
    )


def _right(style: str, dates: list[str], price: list[float]) -> dict:
    prices = [x / 100 for x in price]
    listed = _each(Style=[style], Price=prices, PriceType=["Clean"], IncludeAccrual=["true"])
    return listed | _dates(dates)


def _call(call: dict) -> dict:
    (period,) = call["periods"]
    found = _right("American", [period["from"], period["to"]], [period["clean_price"]])
    if "every_days" in call:
        first, last = ((dt.date.fromisoformat(period[k]) - TODAY).days for k in ("from", "to"))
        dates = [day(days / 365) for days in range(first, last, call["every_days"])]
        found = _right("Bermudan", dates, [period["clean_price"]])
    if "trigger" in call:
        found |= {"Soft": {"Soft": "true"}, **_each(TriggerRatio=[call["trigger"]])}
    if "n_of_m" in call:
        found |= _each(NOfMTrigger=["{}-of-{}".format(*call["n_of_m"])])
    if table := call.get("make_whole"):
        rows = zip(table["dates"], table["extra_shares"], strict=True)
        increase = {
            "Cap": table["ratio_cap"],
            "StockPrices": ",".join(map(str, table["share_prices"])),
            "CrIncreases": {f"CrIncrease__startDate_{d}": ",".join(map(str, r)) for d, r in rows},
        }
        found["MakeWhole"] = {"ConversionRatioIncrease": increase}
    return found


def _conversion(terms: dict) -> dict:
    found = _each(ConversionRatio=[terms["conversion_ratio"]])
    found["Underlying"] = {"Type": "Equity", "Name": "S"}
    if window := terms["conversion_window"]:
        found |= _each(Style=["American"]) | _dates(window)
    if peps := terms.get("mandatory"):
        data = {"UpperBarrier": peps["upper_price"], "LowerBarrier": peps["lower_price"]}
        data["UpperConversionRatio"] = peps["ratio_above_upper"]
        data["LowerConversionRatio"] = peps["ratio_below_lower"]
        found["MandatoryConversion"] = {"Date": peps["date"], "Type": "PEPS", "PepsData": data}
    if reset := terms.get("reset"):
        found["ConversionResets"] = _dates(reset["dates"]) | _each(
            Reference=[reset["reference"].title().replace(" ", "")],
            GlobalFloor=[reset.get("global_floor", 0)],
            **{name.title(): [reset[name]] for name in ("threshold", "gearing", "floor")},
        )
    if other := terms.get("exchangeable"):
        secured = str(other["secured"]).lower()
        found["Exchangeable"] = {
            "IsExchangeable": "true",
            "EquityCreditCurve": "OTHER",
            "Secured": secured,
        }
    return found


def _portfolio(terms: dict) -> str:
    leg = {"LegType": "Fixed", "Payer": "false", "Currency": "USD", "DayCounter": "A365"}
    leg |= {"PaymentConvention": "Unadjusted", **_each(Notional=[100])}
    leg |= {"FixedLegData": _each(Rate=[terms["coupon_rate"]])}
    leg |= _dates([terms["issue_date"], *terms["coupon_dates"]])
    bond = {"IssuerId": "ISSUER", "CreditCurveId": "ISSUER", "SecurityId": "B", "LegData": leg}
    bond |= {"ReferenceCurveId": "USD", "SettlementDays": 0, "Calendar": "NullCalendar"}
    data = {
        "BondData": bond | {"IssueDate": terms["issue_date"]},
        "ConversionData": _conversion(terms),
    }
    if "call" in terms:
        data["CallData"] = _call(terms["call"])
    if puts := terms.get("puts"):
        data["PutData"] = _right(
            "Bermudan", *([put[k] for put in puts] for k in ("date", "clean_price"))
        )
    if cover := terms.get("dividend_protection"):
        data["DividendProtectionData"] = _dates([terms["issue_date"], *cover["dates"]]) | _each(
            AdjustmentStyle=["CrUpOnly" if cover["method"] == "ratio" else "PassThroughUpOnly"],
            DividendType=[cover["threshold_type"].title()],
            Threshold=[cover["threshold"]],
        )
    envelope = {"CounterParty": "X", "NettingSetId": "X"}
    trade = {"TradeType": "ConvertibleBond", "Envelope": envelope, "ConvertibleBondData": data}
    return _xml(Portfolio={"Trade__id_T": trade})


def price(terms: dict, market: dict, steps: int, nodes: int, ratios: tuple = (1.0,)) -> tuple:
    """The dirty price at `steps` a year, and the CPU seconds of the pricing engine alone."""
    conventions, curves, today, quotes = _market(market)
    closes = [f"{TODAY - dt.timedelta(n)} EQ-S {market['spot']}" for n in range(1, 60)]
    with tempfile.TemporaryDirectory() as folder:
        inputs = ORE.InputParameters()
        for name, setting in {
            "AsOfDate": TODAY.isoformat(), "BaseCurrency": "USD", "ResultsPath": folder,
            "EntireMarket": True, "AllFixings": True, "BuildFailedTrades": False,
            "Conventions": conventions, "CurveConfigs": curves, "TodaysMarketParams": today,
            "PricingEngine": _engines(market, steps, nodes, ratios), "Portfolio": _portfolio(terms),
        }.items():  # fmt: skip
            getattr(inputs, f"set{name}")(setting)
        inputs.insertAnalytic("NPV")
        app = ORE.OREApp(inputs, f"{folder}/log.txt", 1, False)
        app.run(
            ORE.StrVector(quotes),
            ORE.StrVector(closes if "n_of_m" in terms.get("call", ()) else []),
        )
        if "npv" not in app.getReportNames() or not app.getReport("npv").rows():
            raise RuntimeError(app.getErrors())
        report = app.getReport("npv")
        column = [report.header(k) for k in range(report.columns())].index("NPV")
        ORE.Settings.instance().evaluationDate = ORE.Date(TODAY.day, TODAY.month, TODAY.year)
        instrument = inputs.portfolio().get("T").instrument().qlInstrument()
        start = time.process_time()
        instrument.recalculate()
        return report.dataAsReal(column)[0], time.process_time() - start

"""The keys of a site file for tariffs and rules: what they become, and which values are refused."""

import pandapower as pp
import pandas as pd
import pytest

import gridmeta as gm

BATTERY = "[battery]\ncapacity_kwh = 10\nmax_kw = 5\nsoc_percent = 50\n"
DIESEL = "[diesel]\nmax_kw = 5\nfuel_per_kwh = 1\n"
CAR = "[flexible_load]\nenergy_kwh = 4\nmax_kw = 2\n"
PERIOD = "[[grid.period]]\nbuy_per_kwh = 0.3\n"
EVERYTHING = f"""
currency = "AUD"
lost_load_per_kwh = 4
reserve_kw = 1
[profiles.load]
file = "meter.csv"
[grid]
buy_per_kwh = 0.1
peak_per_kw = 0.2
peak_period = "Day"
{PERIOD}from = 01:00:00
days = ["mon-fri"]
[[grid.outage]]
from = 2025-06-02T02:00:00
to = 2025-06-03
{BATTERY}charge_from_grid = false
target = [{{at = 02:00:00, soc_percent = 60}}]
{DIESEL}present_kw = 2
{CAR}to = 03:00:00
interruptible = false
"""


def read(tmp_path, text):
    path = tmp_path / "site.toml"
    path.write_text(text)
    return gm.read_network(path)


def test_the_rules_survive_saving_the_net(tmp_path):
    net = read(tmp_path, EVERYTHING)
    assert (net["currency"], net["lost_load_eur_per_mwh"], net["reserve_mw"]) == ("AUD", 4000, 0.001)
    pp.to_json(net, tmp_path / "site.json")
    profiles = pd.DataFrame({"load_kw": 3}, index=pd.date_range("2025-06-02", periods=4, freq="h"))
    first = gm.schedule(net, profiles)
    again = gm.schedule(gm.read_network(tmp_path / "site.json"), profiles)
    assert first.feasible
    pd.testing.assert_frame_equal(first.table, again.table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PERIOD + "from = '25:00'", r"period 1: from is '25:00'. Give a clock time"),
        (PERIOD + "from = 7.30", "from is 7.3. Give a clock time"),
        (PERIOD + "from = 2025-06-01", "Give clock times, and choose by days"),
        (PERIOD + "days = [0, 1]", r"days is \[0, 1\].*1 \(Monday\)"),
        (PERIOD + "days = []", "days is"),
        (PERIOD + "months = 'ma'", "months is 'ma'"),
        (PERIOD + "form = '07:00'", "Did you mean 'from'"),
        (PERIOD + "buy_eur_per_mwh = 3", "given twice"),
        (PERIOD + "sell_per_kwh = '3'", "Give a number, without quotes"),
        ("[[grid.period]]\nfrom = '07:00'", "has no price"),
        ("[grid]\nperiod = 3", "Give a table with the keys"),
        ("[grid]\npeak_period = 'monthly'", "Did you mean 'month'"),
        ("[grid]\npeak_per_kw = -1", "at least 0"),
        ("[grid]\nreserve_kw = 1", "Move it above the first section"),
        ("[grid]\nbuy_per_kwh = 1\nbuy_eur_per_kwh = 1", "two units or spellings"),
        ("[[grid.outage]]", "from and to are missing"),
        ("[[grid.outage]]\nfrom = 2025-06-02\nto = 2025-06-02", "is not after from"),
        ("[[grid.outage]]\nfrom = 2025-06-02\nto = '07:00'", "only one of from and to has a date"),
        ("[[grid.outage]]\nfrom = '02/06/2025'", "a date and time such as"),
        ("currency = 3\n[grid]", "currency is 3"),
        ("reserv_kw = 3\n[grid]", "Did you mean 'reserve_kw'"),
        (BATTERY + "min_soc_percent = 60\nmax_soc_percent = 55", "above max_soc_percent"),
        (BATTERY + "self_discharge_percent_per_day = 100", "below 100"),
        (BATTERY + "charge_from_grid = 'no'", "true or false"),
        (BATTERY + "[[battery.target]]\nat = '07:00'", "soc_percent is missing"),
        (DIESEL + "present_kw = 2\ninitially_on = false", "initially_on is false"),
        (CAR + "min_kw = 3", "min_kw is above max_kw"),
        ("[flexible_load]\nmax_kw = 2", "energy_kwh is missing"),
    ],
)
def test_a_bad_value_is_refused_with_its_place_and_a_remedy(tmp_path, text, message):
    with pytest.raises(gm.InputError, match=f"site.toml.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("key", ["max_w", "capacity_wh", "capacity_kw", "wear_ct_per_kwh", "min_soc_kwh"])
def test_no_hint_leads_to_another_unit(tmp_path, key):
    with pytest.raises(gm.InputError, match="Unknown key") as error:
        read(tmp_path, f"[battery]\n{key} = 1")
    hint = str(error.value).partition("Did you mean '")[2].partition("'")[0]
    assert not hint or (hint.split("_")[-1] == key.split("_")[-1] and "wear" not in hint)

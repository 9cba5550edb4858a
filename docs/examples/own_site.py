"""Plan a site's day from downloaded files. docs/tutorial_site.md explains each step."""

import shutil
from pathlib import Path

import gridmeta as gm

# 1. The downloads
for name in ("meter.csv", "pv.csv", "prices.csv"):
    if not Path(name).exists():
        shutil.copy(Path(gm.cases.__file__).parent / name, name)

# 2. Reading them
profiles = gm.read_profiles(load="meter.csv", pv="pv.csv", buy="prices.csv")
print(profiles.iloc[24:27].round(4))

# 3. The site
Path("farm.toml").write_text("""\
name = "Farm"

[grid]
max_import_kw = 70
max_export_kw = 30
buy_surcharge_per_kwh = 0.12
sell_per_kwh = 0.04

[pv]
rated_kw = 100

[battery]
capacity_kwh = 80
max_kw = 25
soc_percent = 20
min_soc_percent = 10
charge_efficiency = 0.95
discharge_efficiency = 0.95

[[flexible_load]]
name = "van"
energy_kwh = 30
max_kw = 11
from = "09:00"
to = "17:00"
""")
site = gm.read_network("farm.toml")

# 4. The plan
plan = gm.schedule(site, profiles)
print(f"feasible: {plan.feasible}")
print(f"cost: {plan.objective:.2f} {plan.currency}, and none is below {plan.lower_bound:.2f}")
print(f"the battery saves {plan.figures['battery_saving_eur']:.2f} {plan.currency}")

# 5. The picture and the table
gm.plot.schedule(plan).savefig("plan.png")
plan.details["plan"].to_csv("plan.csv")

# 6. Would a larger battery pay?
for capacity_kwh in (40, 80, 160):
    site.storage["max_e_mwh"] = capacity_kwh / 1000
    site.storage["min_e_mwh"] = 0.1 * capacity_kwh / 1000
    print(f"{capacity_kwh} kWh: {gm.schedule(site, profiles).objective:.2f} EUR")

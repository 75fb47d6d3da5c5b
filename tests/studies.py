"""A small, complete study on made-up flows, for tests that run the pipeline."""

from pathlib import Path

from pipeline.stages.runs import Run, run_stages
from pipeline.study.catalogue import NARN_RAILROADS
from pipeline.study.loading import load_study

# 1,000 thousand tons in all. The last four rows fall to the region, mode, commodity and distance.
FLOWS = """\
dms_origst,dms_destst,dms_mode,sctg2,trade_type,tons_2040,tons_2040_high,tons_2050
45,17,1,7,1,300,330,600
45,17,5,7,1,100,110,200
17,45,1,35,1,200,260,200
45,25,1,35,1,150,150,150
6,17,1,7,1,100,100,100
45,17,3,7,1,70,70,70
45,17,1,1,1,50,50,50
45,13,1,7,1,30,30,30
"""

TERMINALS = """\
terminal,role,railroad,lat,lon,fixed_cost,variable_cost,revenue
Greenville,candidate,CSX,34.85,-82.39,100000,70,120
North Augusta,candidate,CSX,33.50,-81.97,100000,70,120
Florence,candidate,CSX,34.20,-79.76,100000,70,120
Savannah,own,CSX,32.065,-81.147,,,
Chicago,own,CSX,41.765,-87.793,,,
Worcester,own,CSX,42.260,-71.789,,,
Charlotte,competitor,NS,35.197,-80.958,,,
"""

STUDY = """\
name = "Small study"

[demand]
path = "flows.csv"
year = 2040
illustrative = true

[region]
states = ["SC"]
partner_states = ["IL", "MA", "GA"]
outside = "state"

[eligibility]
modes = [1, 5]
exclude_commodities = "paper"
min_miles = 500

[terminals]
path = "terminals.csv"
railroad = "CSX"

[model]
max_drayage_miles = 250

[solver]
q = 1

[[scenarios]]
name = "base"

[[scenarios]]
name = "coast"
scale = 2
counties = ["Charleston, SC", "Horry, SC"]
"""


def small_study(folder: Path) -> Path:
    """Write study.toml, flows.csv and terminals.csv, and return the study file."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "flows.csv").write_text(FLOWS, newline="")
    (folder / "terminals.csv").write_text(TERMINALS)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def narn_links(track):
    """Lay out a table of county and railroad as main lines of the federal rail network."""
    links = track.rename(columns={"county": "STCNTYFIPS", "railroad": "RROWNER1"})
    return links.assign(COUNTRY="US", NET="M", **dict.fromkeys(NARN_RAILROADS[1:]))


def run_study(study, out, *overrides, **scope):
    """Run a study without Prefect, and return its summary."""
    run = Run(load_study(study, overrides), out)
    with run.locked():
        return run.finish(run_stages(run, run.schedule(**scope)))


def published_files(out):
    """Return the bytes of all that makes up a folder's result."""
    found = [out / "ledger.csv", out / "history.jsonl"]
    for stage in ("containers", "scenarios", "solve", "analyse", "report"):
        found += (path for path in (out / stage).rglob("*") if path.is_file())
    return {path.relative_to(out).as_posix(): path.read_bytes() for path in found}

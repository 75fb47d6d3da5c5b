"""Two kinds of market under the shipped settings, reached only through the public interface.

Each has an own terminal `yard` with the candidate `Copy` on its spot, two candidates `Twin 1` and
`Twin 2` on one spot elsewhere, a candidate `Site`, and a `dock` that the company shares.
"""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd

import pipeline
from pipeline.earth import great_circle_miles
from pipeline.locations import EXAMPLES

STARTER = EXAMPLES / "starter"
SHIPPED = tomllib.loads((STARTER / "study.toml").read_text("utf-8"))
SEARCH = {"sizing": "peak", "may_build_nothing": False, "runners_up": 0}


def added(result):
    """Return the lifts that a plan adds to the company, counting every terminal."""
    return offered(result) + result.own_lifts_change


def offered(result):
    return sum(one.probability * sum(one.lifts.values()) for one in result.scenarios)


def pairs(matrix, columns, rows, across, kept=True):
    row, column = np.nonzero(np.broadcast_to(kept, matrix.shape))
    cells = np.asarray(rows)[row], np.asarray(across)[column], matrix[row, column]
    return pd.DataFrame(dict(zip(columns, cells, strict=True)))


class RandomMarket:
    """Forty towns and a port. Terminals of two railroads cluster within 60 miles of ten cities.

    `rival` gives a candidate's name and some miles: railroad B then has a terminal so far east.
    """

    yard, dock = "E0", "Dock"

    def __init__(self, seed, towns=40, rival=None):
        random = np.random.default_rng([seed, 7])
        points = np.column_stack([random.uniform(-104, -80, towns), random.uniform(32, 41, towns)])
        points[30:] = points[:10] + random.uniform(-0.6, 0.6, (10, 2))  # suburbs
        people = np.sort(random.pareto(1.5, towns) + 0.3)[::-1]
        places = [*(f"T{n}" for n in range(towns)), "port:SEA"]
        points, people = np.vstack([points, [-79.5, 33]]), np.append(people, people.sum() / 4)

        city = np.append(np.arange(10), random.integers(0, 6, 8))
        spots = points[city] + random.uniform(-0.55, 0.55, (18, 2))
        railroads = ["A", *random.choice(["A", "B", "A, B"], 17, p=[0.45, 0.45, 0.1])]
        rows = [(f"E{k}", railroads[k], *spots[k]) for k in range(18)]
        rows += [("Dock", "A, B", *points[-1]), ("Copy", "A", *spots[0])]
        twins = points[random.integers(0, towns)] + random.uniform(-0.3, 0.3, 2)
        rows += [("Twin 1", "A", *twins), ("Twin 2", "A", *twins), ("Site", "A", *points[12])]
        near = spots[random.integers(0, 18, 4)] + random.uniform(-0.7, 0.7, (4, 2))
        near[3] = points[-1] + 0.05  # just outside the port's gate
        rows += [(f"Near {k}", "A", *spot) for k, spot in enumerate(near)]
        terminals = pd.DataFrame(rows, columns=["terminal", "railroad", "lon", "lat"])
        ours, names = terminals["railroad"].str.contains("A"), terminals["terminal"]
        terminals["role"] = np.where(
            terminals.index > 18, "candidate", np.where(ours, "own", "competitor")
        )
        if rival:
            lon, lat = terminals.set_index("terminal").loc[rival[0], ["lon", "lat"]]
            lon += rival[1] / (69.1 * np.cos(np.radians(lat)))
            terminals.loc[len(terminals)] = ["Rival", "B", lon, lat, "competitor"]
            names = terminals["terminal"]
        terminals["port"] = np.where(names == "Dock", "port:SEA", None)
        terminals[["fixed_cost", "variable_cost", "revenue"]] = np.nan

        at = terminals[["lon", "lat"]].to_numpy(float)
        road, drayage, rail = (
            1.2 * great_circle_miles(a[:, None], b)
            for a, b in ((points, points), (points, at), (at, at))
        )
        far = (rail[:18, [19, 22]] > 150).all(axis=1)  # from the copy and the site
        self.far = tuple(names[:18][far][:4])
        lanes = pairs(road, ("origin", "destination", "truck_miles"), places, places, road > 250)
        boxes = np.outer(people, people)[road > 250]
        lanes["low"], lanes["high"] = np.outer([0.8, 1.2], 2e7 * boxes / boxes.sum())
        inland = (lanes["origin"] != "port:SEA") & (lanes["destination"] != "port:SEA")
        lanes["observed_share"] = (0.03 + lanes["truck_miles"] / 12_000).where(inland)
        self.instance = pipeline.Instance(
            terminals=terminals,
            drayage=pairs(drayage + 5, ("place", "terminal", "miles"), places, names),
            linehaul=pairs(rail, ("from_terminal", "to_terminal", "miles"), names, names),
            lanes=lanes,
            scenarios=pd.DataFrame({"scenario": ["low", "high"], "probability": 0.5}),
            ports=pd.DataFrame({"place": ["port:SEA"], "rail_share": 0.25}),
        )

    def changed(self, closed=None, services=None, **columns):
        """Each further keyword is a column of the terminals, as a mapping from their names."""
        terminals = self.instance.terminals.copy()
        for column, values in columns.items():
            terminals[column] = (
                terminals["terminal"].map(values).fillna(terminals.get(column, np.nan))
            )
        instance = replace(self.instance, terminals=terminals, services=services)
        if not closed:
            return instance
        tables = {name: getattr(instance, name) for name in ("terminals", "drayage", "linehaul")}
        left = {name: table[~(table == closed).any(axis=1)] for name, table in tables.items()}
        return replace(instance, **left, today=instance)

    def keywords(self, **changes):
        model = dict(SHIPPED["model"])
        model["max_drayage"] = model.pop("max_drayage_miles")
        return model | SHIPPED["solver"] | SEARCH | {"finance": {}} | changes

    def solve(self, *sites, closed=None, services=None, terminals=None, **changes):
        instance = self.changed(closed, services, **terminals or {})
        forced = {"must_open": sites, "q": len(sites)} if sites else {}
        return pipeline.solve(instance, **self.keywords(**forced | changes))


class Starter:
    """The study that `init` writes, run by `pipeline.run`. `outside` may make it coarser."""

    yard, dock = "CSX Atlanta GA", "Savannah docks"
    far = ("CSX Chicago IL", "CSX Newark NJ", "CSX Memphis TN", "CSX Jacksonville FL")

    def __init__(self, folder, outside):
        self.folder, self.study = folder, STARTER / "study.toml"
        self.settings = [
            f"terminals.path={json.dumps(str(folder / 'terminals.csv'))}",
            *(f"region.outside={outside}", "terminals.min_spacing_miles=0"),
        ]
        listed = pd.read_csv(STARTER / "terminals.csv").query("role != 'candidate'")
        spot = listed.set_index("terminal").loc[self.yard, ["lat", "lon"]].tolist()
        sites = {"Copy": spot, "Twin 1": (34.85, -82.39), "Twin 2": (34.85, -82.39)}
        new = pd.DataFrame(sites | {"Site": (34.2, -79.76)}, ["lat", "lon"]).T.rename_axis(
            "terminal"
        )
        self.terminals = pd.concat(
            [listed, new.assign(role="candidate", railroad="CSX").reset_index()]
        )

    def run(self, *overrides, terminals=None, until=None):
        table = self.terminals.copy()
        for column, values in (terminals or {}).items():
            table[column] = table["terminal"].map(values).fillna(table.get(column, np.nan))
        table.to_csv(self.folder / "terminals.csv", index=False)
        return pipeline.run(
            self.study, self.folder / "out", [*self.settings, *overrides], until=until
        )

    def solve(self, *sites, closed=None, services=None, terminals=None, **changes):
        forced = {"must_open": sites, "q": len(sites)} if sites else {}
        settings = ["opportunities=none"]
        for key, value in (SEARCH | forced | changes).items():
            section = (
                "solver"
                if key in {*SEARCH, *SHIPPED["solver"], "must_open", "must_not_open"}
                else "model"
            )
            settings.append(
                f"{key}=none" if key == "finance" else f"{section}.{key}={json.dumps(value)}"
            )
        if closed:
            settings.append(f"terminals.closed={json.dumps([closed])}")
        if services is not None:
            services.to_csv(self.folder / "services.csv", index=False)
            settings.append(f"services.path={json.dumps(str(self.folder / 'services.csv'))}")
        return self.run(*settings, terminals=terminals, until="solve").result

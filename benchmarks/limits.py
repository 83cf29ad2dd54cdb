"""Run a job just under each limit, and write its time and memory into docs/limits.md.

    python benchmarks/limits.py [LIMIT ...]

All of it takes over an hour and a half, and 20 GB.
Naming limits renews only their rows.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import counts
import geopandas as gpd
import harness
import numpy as np
import pandas as pd
import rdata
import shapely

import spatialkit as sk
from spatialkit.core import limits

MODEL = sk.VariogramModel("exponential", nugget=0.1, partial_sill=1, range=900)
COLUMBUS = sk.datasets.load("columbus")
W = sk.weights.contiguity(COLUMBUS, id="id")


def points(n, spread=1e4):
    rng = np.random.default_rng(0)
    shapes = shapely.points(rng.uniform(0, spread, (n, 2)))
    return gpd.GeoDataFrame({"v": rng.normal(size=n)}, geometry=shapes, crs=3035)


def random_effects(n):
    w = sk.weights.lattice(n // 60, 60)
    data = sk.simulate.panel(w, 3, effects="random", seed=1)
    keys = {"unit": "unit", "time": "time"}
    return sk.panel("y ~ x", data, w, **keys, model="sac", effects="random", cov="expected")


def dense_probit(n):
    data = points(n)
    return sk.probit("I(v > 0) ~ 1", data, sk.weights.inverse_distance(data))


def dynamic():
    data = sk.simulate.panel(W, 20, {"x": 1, "time_lag": 0.5}, seed=1)
    return sk.panel("y ~ x", data, W, unit="id", time="time", dynamic=True)


def shuffles(n):
    data = points(100_000)
    w = sk.weights.knn(data, 99)
    return sk.local_moran("v", w, data, permutations=n // 10_000_000, n_jobs=2)


def dummies(n):
    data = points(n // 1000).assign(group=lambda d: d.index % 999)
    return sk.regress("v ~ C(group)", data, model="ols")


def readings(n):
    places, times = points(1000), n // 1000
    data = pd.concat([places.assign(t=t) for t in (0, 1, times - 1)], ignore_index=True)
    return sk.space_time_variogram("v", data, time="t", lags=1)


def text(rows, columns, cell):
    def write(path):
        line = ",".join([cell] * columns) + "\n"
        with path.open("w", encoding="utf-8") as file:
            file.write(",".join(f"c{j}" for j in range(columns)) + "\n")
            file.writelines(line for _ in range(rows))

    return through_a_file("table.csv", write)


def regression(n):
    rng = np.random.default_rng(1)
    data = points(n).assign(**dict(zip("abc", rng.normal(size=(3, n)), strict=True)))
    return data.assign(v=data["v"] + data["a"] * data.geometry.x / 5e3)


def decay(n):
    data = regression(int(n**0.5))
    data["v"] += 2 * sk.weights.inverse_distance(data, power=2, normalize="row").lag("a", data)
    return sk.slx_decay("v ~ a", data)


def many_terms(n):
    terms = int((n / 20_000) ** 0.5) - 1
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(20_000, terms))).add_prefix("x")
    return sk.gwr(f"v ~ {' + '.join(x)}", points(20_000).join(x), 500)


def smoothed(n):
    data, w = counts.lattice(int(n**0.5))
    return sk.poisson("deaths ~ deprivation", data, w, "person_years")


def through_a_file(name, write, read=sk.read):
    with TemporaryDirectory() as folder:
        write(path := Path(folder) / name)
        return read(path)


def topology(n):
    """Lines that all share one arc."""
    line = {"type": "LineString", "arcs": [0]}
    lines = {"type": "GeometryCollection", "geometries": [line] * (n // 5000)}
    arc = np.random.default_rng(0).uniform(0, 50, (5000, 2)).tolist()
    content = json.dumps({"type": "Topology", "arcs": [arc], "objects": {"lines": lines}})
    return through_a_file("lines.topojson", lambda path: path.write_text(content, encoding="utf-8"))


def r_table(n):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(n // 81, 10))).add_prefix("x")
    return through_a_file("table.rds", lambda path: rdata.write_rds(path, table, compression=None))


JOBS = {
    "LINKS": ("`knn` with k = 100", lambda n: sk.weights.knn(points(n // 100), 100).sparse),
    "UNITS": ("A rook lattice", lambda n: sk.weights.lattice(n // 5000, 5000).sparse),
    "TABLE": ("`distances`", lambda n: sk.distances(points(int(n**0.5)))),
    "WRITTEN_MATRIX": (
        "Inverse distances, written as CSV",
        lambda n: through_a_file(
            "w.csv", sk.weights.inverse_distance(points(int(n**0.5))).write, Path.stat
        ),
    ),
    "DRAWN_LINKS": (
        "`w.plot()`",
        lambda n: sk.weights.knn(points(n // 5), 5).plot().figure.canvas.draw(),
    ),
    "DRAWS": (
        "`moran` on Columbus",
        lambda n: sk.moran("crime", W, COLUMBUS, "permutation", permutations=n),
    ),
    "SHUFFLES": ("`local_moran`, 99 neighbours, 2 jobs", shuffles),
    "EXPERIMENTS": (
        "`repeat` of one number",
        lambda n: sk.simulate.repeat(lambda rng: rng.random(), n),
    ),
    "VALUES": (
        "`field` at 1,000 places",
        lambda n: sk.simulate.field(MODEL, points(1000), draws=n // 1000),
    ),
    "CLASSES": ("`variogram` of 5,000 samples", lambda n: sk.variogram("v", points(5000), bins=n)),
    "STEPS": ("`response` on Columbus", lambda n: dynamic().response("x", n)),
    "DESIGN": ("OLS with 999 dummies", dummies),
    "DENSE_INFORMATION": ("Random effects SAC", random_effects),
    "DENSE_PROBIT": ("`probit`, inverse distances", dense_probit),
    "DECAY": ("`slx_decay` on all pairs", decay),
    "SMOOTHED": ("`poisson` on a lattice", smoothed),
    "LOCAL_FITS": (
        "`gwr` at 100 neighbours",
        lambda n: sk.gwr("v ~ a + b + c", regression(n), 100),
    ),
    "LOCAL_MOMENTS": ("`gwr` with 70 terms, at 500 neighbours", many_terms),
    "MULTISCALE": (
        "Multiscale `gwr` with its search",
        lambda n: sk.gwr("v ~ a + b + c", regression(int((n / 9) ** 0.5)), multiscale=True),
    ),
    "EIGENVECTORS": ("`mem`", lambda n: sk.mem(sk.weights.lattice(n // 50, 50))),
    "GRID": ("`grid` of points", lambda n: sk.grid((0, 0, 5000, n // 5000), 1)),
    "LAG_MAP": (
        "`map` of 2,000 samples",
        lambda n: sk.variogram("v", points(2000)).map(int(n**0.5) // 2 - 1),
    ),
    "CLOUD": ("`cloud`", lambda n: sk.variogram("v", points(int((2 * n) ** 0.5)), 2e4).cloud()),
    "READINGS": ("`space_time_variogram`", readings),
    "GLOBAL_KRIGING": (
        "`krige` at 100 places",
        lambda n: sk.krige("v", points(n), points(100, 9e3), MODEL),
    ),
    "LOCAL_KRIGING": (
        "`krige` at 100 places",
        lambda n: sk.krige("v", points(5000), points(100, 9e3), MODEL, n),
    ),
    "EXACT_FIELD": ("One `field`", lambda n: sk.simulate.field(MODEL, points(n))),
    "TEXT_BYTES": ("A CSV of decimals", lambda n: text(n // 181, 10, "0.123456789012345")),
    "R_BYTES": ("An .rds file of decimals", r_table),
    "VERTICES": ("TopoJSON lines", topology),
    "COLUMNS": ("A CSV of 5 rows", lambda n: text(5, n, "1.5")),
}


def main(names):
    page, found = harness.PAGE.with_name("limits.md"), {}
    with TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        for name in names or JOBS:
            limit, job = getattr(limits, name), [sys.executable, __file__, "--child", name]
            run = harness.measure([*job, str(result)], result)
            found[_label(name)] = [harness.seconds(run.seconds), f"{run.gigabytes:.1f} GB"]
            each = (run.gigabytes - 0.2) * 1e9 / limit.most ** (1 + limit.pairwise)
            print(name, *found[_label(name)], f"{each:.0f} bytes each", sep="; ", flush=True)
    lines = page.read_text(encoding="utf-8").splitlines()
    old = [line.strip("| ").split(" | ") for line in lines]
    found = {tuple(cells[:2]): cells[2:] for cells in old} | found
    rows = [[*label, *found[label]] for label in map(_label, JOBS) if label in found]
    harness.publish("jobs", ["At the limit of", "Job", "Time", "Peak memory"], rows, page)


def _label(name):
    limit = getattr(limits, name)
    return f"{limit.most:,} {limit.items}", JOBS[name][0]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        name, result = sys.argv[2:]
        harness.time_call(lambda: [JOBS[name][1](getattr(limits, name).most) is None], Path(result))
    else:
        main(sys.argv[1:])

"""Every limit on size, and the one check that refuses a request before memory is taken.

docs/limits.md lists them. ``benchmarks/limits.py`` runs a job just under each, and is where the
bytes for each item come from.
"""

from __future__ import annotations

import contextlib
import math
import sys
from dataclasses import dataclass
from pathlib import Path

import psutil

from spatialkit.core.errors import SpatialKitError, check_whole

if sys.platform != "win32":
    import resource

_CONTAINER_QUOTAS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2e8  # bytes; below this it is not worth asking the system


@dataclass(frozen=True)
class Limit:
    """At most ``most`` of ``items``. At the job's peak each takes ``bytes_each``, or each pair
    of them does if ``pairwise``.
    """

    items: str
    most: int
    bytes_each: float = 0
    pairwise: bool = False

    def check(self, amount: float, request: str, instead: str) -> None:
        """``request`` begins a sentence, as in "k=500". ``instead`` is a sentence of advice."""
        needed = min(amount, 1e18) ** (1 + self.pairwise) * self.bytes_each
        if amount > self.most:
            size = f" (about {needed / 1e9:,.0f} GB)" if 1e9 < needed < 1e15 else ""
            raise SpatialKitError(
                f"{request} needs {self._amount(amount)}{size}, and the limit is "
                f"{self.most:,}{' ' + self.items if self.pairwise else ''}. {instead}"
            )
        if needed > _ALWAYS_FITS and needed > (available := memory()):
            raise SpatialKitError(
                f"{request} needs about {needed / 1e9:,.1f} GB of memory for "
                f"{self._amount(amount)}, and there is {available / 1e9:,.1f} GB here. {instead}"
            )

    def allows(self, amount: float) -> bool:
        return amount <= self.most and amount ** (1 + self.pairwise) * self.bytes_each <= memory()

    def _amount(self, amount: float) -> str:
        return f"{'a dense matrix of ' * self.pairwise}{_figure(amount)} {self.items}"

    def whole(self, name: str, value: object, minimum: int = 1) -> int:
        """An argument that counts the items themselves."""
        number = check_whole(name, value, minimum)
        self.check(number, f"{name}={_figure(number)}", f"Lower {name}=.")
        return number


def _figure(amount: float) -> str:
    return f"{math.ceil(amount):,}" if amount < 1e18 else "over 10^18"


def memory() -> int:
    """The bytes that this process may use: the machine's, or less under a quota as on Binder."""
    caps = [psutil.virtual_memory().total]
    for quota in _CONTAINER_QUOTAS:
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            caps.append(int(Path(quota).read_bytes()))
    if sys.platform != "win32":
        caps += {resource.getrlimit(resource.RLIMIT_AS)[0]} - {resource.RLIM_INFINITY}
    return min(caps)


LINKS = Limit("pairs of units", 100_000_000, 70)
UNITS = Limit("units", 25_000_000, 250)
TABLE = Limit("cells in a table of units by units", 100_000_000, 9)
WRITTEN_MATRIX = Limit("cells", 25_000_000, 100)  # of weights, in text, a sheet or a .dta
DRAWN_LINKS = Limit("lines on one map", 1_000_000, 500)

MAPS = Limit("maps in one figure", 60)
DRAWS = Limit("draws", 10_000_000)
SHUFFLES = Limit("steps of shuffling", 1_000_000_000_000)
EXPERIMENTS = Limit("experiments", 1_000_000, 3_200)
VALUES = Limit("simulated or predicted values", 200_000_000, 32)
CLASSES = Limit("bins or classes", 10_000)
STEPS = Limit("steps", 10_000)
DIGITS = Limit("decimals", 100)
WORKERS = Limit("workers", 1_024)

FORMULA = Limit("characters", 100_000)
DESIGN = Limit("cells in the matrix of regressors", 250_000_000, 60)
INTERACTIONS = Limit("products of terms", 1_000_000)
POWERS = Limit("powers of W", 50)
REGIMES = Limit("regimes", 20)
DECAY = Limit("pairs of units", 25_000_000, 140)
DENSE_INFORMATION = Limit("units", 3_000, 175, pairwise=True)
DENSE_PROBIT = Limit("units", 4_000, 110, pairwise=True)
SMOOTHED = Limit("units", 500_000, 12_000)  # in a count model with a spatial effect
EIGENVECTORS = Limit("units", 4_000, 40, pairwise=True)
LOCAL_FITS = Limit("local regressions", 200_000)
LOCAL_MOMENTS = Limit("products of terms", 100_000_000, 24)
MULTISCALE = Limit("cells in matrices of places by places", 250_000_000, 9)
REFITS = Limit("fits", 2_000)

GRID = Limit("grid cells", 25_000_000, 275)
LAG_MAP = Limit("squares", 1_000_000, 160)
CLOUD = Limit("pairs in a cloud", 5_000_000, 120)
READINGS = Limit("cells in a table of places by times", 30_000_000, 50)
GLOBAL_KRIGING = Limit("samples", 10_000, 10, pairwise=True)
LOCAL_KRIGING = Limit("samples in a neighbourhood", 1_000)
EXACT_FIELD = Limit("places", 6_000, 10, pairwise=True)

FILE_BYTES = Limit("bytes", 4_000_000_000, 2)  # also once unpacked
TEXT_BYTES = Limit("bytes of text", 500_000_000, 12)
MEMBERS = Limit("files in one archive", 10_000, 2_800)
ROWS = Limit("rows", 50_000_000, 330)  # of text or a sheet, blank ones too
COLUMNS = Limit("columns", 50_000, 48_000)  # of text or a sheet
WRITTEN_CELLS = Limit("cells", 200_000_000, 160)  # parsed from text or a sheet
CELLS = Limit("cells", 200_000_000, 18)  # rows times columns, blank ones too
SHEET_CELLS = Limit("cells", 200_000_000, 76)  # .xls and .ods, from A1 to the last value
STATA_CELLS = Limit("cells", 2_000_000_000, 10)
R_BYTES = Limit("bytes of R objects", 500_000_000, 12)  # unpacked
R_SEQUENCES = Limit("numbers in sequences such as 1:n", 200_000_000, 18)
VERTICES = Limit("vertices", 50_000_000, 180)  # of TopoJSON, with every arc written out
FEATURES = Limit("features", 100_000_000, 530)
CHARACTERS = Limit("characters", 8_000_000_000, 2)  # with every repeat written out
SHEET_CHARACTERS = Limit("characters", 2_000_000_000, 7)  # the same, in a workbook
VIEW_STEPS = Limit("steps of SQLite", 300_000_000)  # a view is a query, and may never end

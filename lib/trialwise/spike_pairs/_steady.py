"""The clusters that are free of adaptation, as they stand or once it is removed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, generator
from trialwise.spike_pairs._controls import shuffled_control
from trialwise.spike_pairs._detrending import Detrended
from trialwise.spike_pairs._factor import fit_factor
from trialwise.spike_pairs._pairs import cluster_table
from trialwise.spike_pairs._shared_state import Steady


def steady_table(originals: pd.DataFrame, detrended: Sequence[Detrended | None]) -> pd.DataFrame:
    """A `cluster_table` of each `version` (stationary, differenced, ARIMA) of the `originals` that is stationary.

    It also has each one's `factor` model, and the SD of its differences in ms: over all trials (`rdr1`), within the
    `raw` cluster (`rdr2`) and for a known state (`rdr3`, which could be from `rdr3_least` to `rdr3_most`).
    """
    originals = originals.reset_index(drop=True).rename(columns={"cluster": "raw"})
    originals["detrended"] = pd.Series(detrended, dtype=object)
    versions = {
        "stationary": list(originals["raw"]),
        "differenced": [each and each.differenced for each in detrended],
        "ARIMA": [each and each.arima for each in detrended],
    }
    tables = []
    for version, clusters in versions.items():
        rows = [row for row, cluster in enumerate(clusters) if cluster and cluster.stationary]
        table = cluster_table((originals["pair"][row], clusters[row]) for row in rows).set_axis(rows)
        tables.append(table.join(originals[["kind", "raw", "detrended"]]).assign(version=version))
    steady = pd.concat(tables, ignore_index=True)
    factors = [
        fit_factor(cluster.times, random_state=pair.seed) for pair, cluster in steady[["pair", "cluster"]].to_numpy()
    ]
    steady["factor"] = pd.Series(factors, dtype=object)
    steady["rdr1"] = [np.diff(pair.times).std() for pair in steady["pair"]]
    steady["rdr2"] = [np.diff(cluster.times).std() for cluster in steady["raw"]]
    steady["rdr3"] = [factor.difference_sd for factor in factors]
    steady[["rdr3_least", "rdr3_most"]] = np.reshape([factor.difference_sd_range for factor in factors], (-1, 2))
    return steady


def shuffled_regimes(steady: pd.DataFrame, random_state: Seed = None) -> pd.DataFrame:
    """`rdr1` to `rdr3` of a `steady_table`, had one neuron's times been shuffled within each cluster."""
    rng, rows = generator(random_state), []
    for pair, raw, cluster in steady[["pair", "raw", "cluster"]].to_numpy():
        times = pair.times
        times[raw.order] = shuffled_control(raw.times, rng)
        stateless = times[raw.order] if cluster is raw else shuffled_control(cluster.times, rng)
        factor = fit_factor(stateless, random_state=rng)
        rows.append((np.diff(times).std(), np.diff(times[raw.order]).std(), factor.difference_sd))
    return pd.DataFrame(rows, columns=["rdr1", "rdr2", "rdr3"], dtype=float)


def order_table(originals: pd.DataFrame, detrended: Sequence[Detrended | None]) -> pd.DataFrame:
    """The `AR` and `MA` orders fitted to each neuron of a `cluster_table`."""
    fitted = [(pair, each.orders) for pair, each in zip(originals["pair"], detrended, strict=True) if each]
    rows = [
        (*order, pair.block, unit) for pair, orders in fitted for unit, order in zip(pair.units, orders, strict=True)
    ]
    return pd.DataFrame(rows, columns=["AR", "MA", "block", "unit"], dtype=int)


def state_readers(steady: pd.DataFrame) -> list[Steady]:
    """Of a `steady_table`, the stationary and ARIMA versions. A pair's cluster displaces its unclustered version."""
    pool = steady[steady["version"] != "differenced"]
    clustered = pool["kind"] == "clustered"
    pool = pool[clustered | ~pool["pair"].isin(pool["pair"][clustered])]
    return [
        Steady(pair, cluster, factor, (detrended.differenced if detrended else cluster).times, kind)
        for pair, cluster, factor, detrended, kind in pool[
            ["pair", "cluster", "factor", "detrended", "kind"]
        ].to_numpy()
    ]

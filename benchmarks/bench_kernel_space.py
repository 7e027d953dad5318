"""The order sweep against one SciPy solve per discriminant, and the cost of large fits."""

import numpy as np
from scipy import linalg, stats
from threadpoolctl import threadpool_limits
from timing import cpu_timed, peak_bytes, row, timed

from trialwise import kernel_space as ks
from trialwise.kernel_space._segregation import _labellings
from trialwise.simulate.maze_ensemble import simulate_maze

ORDERS, N_BOOTSTRAPS, PENALTY = range(1, 9), 100, 0.25
PEER_LABELLINGS = 4  # the peer is timed on the true labels and three bootstraps, at every order


def direct_errors(
    train: ks.States, test: ks.States, pair: tuple[str, str], draws: list[np.ndarray], order: int
) -> tuple[float, list[float]]:
    """The peer's seconds for all labellings, and its errors on the sample. It builds each kernel only once."""
    train, test = train.labelled(pair), test.labelled(pair)
    kernel_s, (gram, cross) = timed(lambda: [(1 + each.points @ train.points.T) ** order - 1 for each in (train, test)])

    def error(taught: np.ndarray, truth: np.ndarray) -> float:
        # Fisher's (N + ridge K) a = mean difference, with the common factor K taken out: it is singular at order 1.
        within = gram - np.where(taught[:, None], gram[taught].mean(axis=0), gram[~taught].mean(axis=0))
        within.flat[:: len(gram) + 1] += PENALTY * gram.mean()
        contrast = taught / taught.sum() - ~taught / (~taught).sum()
        weights = linalg.lu_solve(linalg.lu_factor(within, check_finite=False), contrast)
        x, new = gram @ weights, cross @ weights
        first, second = (stats.norm.logpdf(new, x[c].mean(), x[c].std(ddof=1)) for c in (taught, ~taught))
        return ((first < second)[truth].mean() + (first >= second)[~truth].mean()) / 2

    taught, truth = (
        _labellings(each, pair[0], d).T[:PEER_LABELLINGS] for each, d in zip((train, test), draws, strict=True)
    )
    solve_s, errors = timed(lambda: list(map(error, taught, truth)))
    return kernel_s + solve_s * (1 + N_BOOTSTRAPS) / PEER_LABELLINGS, errors


def compare_sweep(label: str, train: ks.States, test: ks.States) -> None:
    ours_s, ours = timed(lambda: ks.segregation(train, test, orders=ORDERS, n_bootstraps=N_BOOTSTRAPS), repeats=2)
    rng = np.random.default_rng(0)
    draws = [rng.random((each.run.max() + 1, N_BOOTSTRAPS)) for each in (train, test)]
    peer = [[direct_errors(train, test, pair, draws, order) for pair in ours.pairs] for order in ORDERS]
    peer_s = sum(seconds for at_order in peer for seconds, _ in at_order)
    gap = np.abs(ours.errors[:, :, :PEER_LABELLINGS] - [[errors for _, errors in at_order] for at_order in peer]).max()
    print(f"Orders 1-8 with 100 bootstraps, {len(train):,} training and {len(test):,} test bins of {label}")
    row("trialwise", f"{ours_s:.2f} s")
    row(f"one SciPy LU solve each (timed on {PEER_LABELLINGS} labellings of 101)", f"{peer_s:.0f} s")
    row("ratio", f"{peer_s / ours_s:.0f}x")
    row("largest difference in error", f"{gap:.1g}")


def large_fit(train: ks.States, test: ks.States, order: int) -> np.ndarray:
    """Print the processor time, memory and test error of one fit, and return its predictions."""
    model = ks.KernelFisher(order)
    seconds, peak = cpu_timed(lambda: peak_bytes(lambda: model.fit(train.points, train.epochs)))
    predicted = model.predict(test.points)
    error = np.mean(predicted != test.epochs)
    row(f"order {order}, {len(train):,} bins", f"{seconds:.1f} s, {peak / 1e9:.2f} GB, test error {error:.3f}")
    return predicted


def compare_sizes(train: ks.States, test: ks.States) -> None:
    print("Six epochs in 32 dimensions (chance error 0.83)")
    fewer, more = (large_fit(train[:n_bins], test, order=5) for n_bins in (6000, 6001))
    row("test bins that keep their class with one bin more", f"{np.mean(fewer == more):.1%}")
    large_fit(train[:20_000], test, order=5)  # one unknown for each bin
    large_fit(train[:50_000], test, order=2)  # one for each product


def main() -> None:
    threadpool_limits(1)
    row("compiling or loading the kernel", f"{timed(lambda: ks.multinomial_kernel([[1]], [[1]], 2))[0]:.2f} s")
    states = ks.single_space(ks.spike_densities(simulate_maze(340, delay_s=4)), phases=3).labelled()
    choices = states.labelled(["training choice", "test choice"])
    compare_sweep("two epochs", choices[:2000], choices[-2000:])
    compare_sweep("six epochs", states[:2000], states[-2000:])
    compare_sizes(states, states[-2000:])


if __name__ == "__main__":
    main()

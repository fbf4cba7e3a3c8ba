"""`wire`'s case `latency`: both servers in an open loop, at half of memcached's top rate."""

from bench.harness import Comparison

UNSENT_SHARE_MAX = 0.01


class LatencyComparison(Comparison):
    """Both sides serve the same rate, so `ratio` is 1 and `p99_ratio` is what counts."""

    def row(self):
        return super().row() | {"p99_ratio": round(self.weir["p99_us"] / self.peer["p99_us"], 3)}


def compare(link, measure_weir, measure_memcached):
    """Each function starts its server on the link, and measures it with more flags."""
    rate = round(measure_memcached()["ops_per_s"] / 2)
    peer, weir = measure_memcached(rate=rate), measure_weir(rate=rate)
    setup = (
        f"Poisson arrivals at {rate:,} a second, half of memcached's top rate, on {link}: "
        f"a p99 of {weir['p99_us']:,.1f} us against {peer['p99_us']:,.1f}, and a median of "
        f"{weir['p50_us']:,.1f} against {peer['p50_us']:,.1f}"
    )
    for name, side in ("Weir", weir), ("memcached", peer):
        if side["unsent"] > UNSENT_SHARE_MAX * side["ops"]:
            setup += f"; {name} did NOT keep up, so this measures an overload"
    return LatencyComparison("latency", setup, weir, peer, more_figures=("p999_us", "unsent"))

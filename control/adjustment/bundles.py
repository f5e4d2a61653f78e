"""The targets at each station whose directions are known relative to each other."""

from collections import defaultdict

from control.adjustment.network import Kind, Network

Bundle = dict[str, float]


def direction_bundles(network: Network) -> defaultdict[str, list[Bundle]]:
    """A circle of directions is one bundle, and angles that share a target join into one."""
    bundles, circles = defaultdict[str, list[Bundle]](list), dict[int, Bundle]()
    for kind, station, target, value, _, _, circle, *_ in network.observations:
        if kind == Kind.DIRECTION:
            if circle not in circles:
                bundles[station].append(circles.setdefault(circle, {}))
            circles[circle][target] = value
    for seen in (seen for seen in network.observations if seen.kind == Kind.ANGLE):
        joined = {seen.back: 0.0, seen.target: seen.value}
        for bundle in list(bundles[seen.station]):
            if shared := next((name for name in joined if name in bundle), None):
                turn = joined[shared] - bundle[shared]
                joined = {name: direction + turn for name, direction in bundle.items()} | joined
                bundles[seen.station].remove(bundle)
        bundles[seen.station].append(joined)
    return bundles

from itertools import combinations

import numpy as np
import pytest
import rasterio
from pyproj import Transformer

GRID = {
    name: (39_560_000.0 + east, 4_100_000.0 + north, 80.0 + east / 100)
    for name, (east, north) in zip(
        "ABCDE", ((0, 0), (2500, 200), (2300, 2600), (-200, 2200), (1200, 1100)), strict=True
    )
}


@pytest.fixture
def baselines(command, write):
    """Three sessions of four receivers, each with its own errors of set-up."""

    def run(blunder=0.0, moved=0.0, heading="session", flags="", levelled="ABD", anomaly=lambda east, north: 0):
        random, to_space = np.random.default_rng(7), Transformer.from_crs(4527, 4479, always_xy=True)
        rows = [f"from,to,dx,dy,dz,xx,xy,xz,yy,yz,zz,{heading}"]
        for session, names in enumerate(("ABCE", "ACDE", "ABDC"), 1):
            at = {name: np.array(to_space.transform(*GRID[name])) + random.normal(0, 0.002, 3) for name in names}
            at["C"] += blunder * (session == 2)
            for a, b in combinations(names, 2):
                rows.append(f"{a},{b},{','.join(f'{v:.4f}' for v in at[b] - at[a])},2e-5,0,0,2e-5,0,2e-5,{session}")
        known = [
            f"{name},{east + moved * (name == 'B')},{north},{height - anomaly(east, north)}"
            for name, (east, north, height) in GRID.items()
            if name in levelled
        ]
        files = write("\n".join(rows), "lines.csv"), "--known", write("\n".join(["name,east,north,height", *known]))
        return command(f"control gnss --crs EPSG:4527 --order fourth {flags}", *files)

    return run


def test_baselines_are_checked_then_held_to_known_points(baselines):
    report = baselines()
    assert report["verdict"] == "pass"
    assert {"gnss.synchronous", "gnss.asynchronous", "gnss.repeat", "gnss.constraint"} <= set(report["checks"])
    assert (report["checks"]["gnss.sessions"]["value"], report["checks"]["gnss.redundancy"]["value"]) == (12 / 5, 9 / 4)
    for point in report["network"]["points"]:
        assert (point["east"], point["north"]) == pytest.approx(GRID[point["name"]][:2], abs=0.005)


def tilted(east, north):
    return -9 + 4e-5 * (east - 39_560_000) - 3e-5 * (north - 4_100_000)


def test_baselines_carry_heights_of_either_kind(baselines):
    def height(report):
        return next(point["height"] for point in report["network"]["points"] if point["name"] == "E")

    assert height(baselines()) is None
    assert height(baselines(flags="--baseline-heights ellipsoidal")) == pytest.approx(92, abs=0.005)
    report = baselines(flags="--baseline-heights normal", levelled="ABCD", anomaly=tilted)
    assert (height(report), report["verdict"]) == (pytest.approx(92 - tilted(*GRID["E"][:2]), abs=0.005), "pass")
    assert baselines(flags="--baseline-heights ellipsoidal", anomaly=tilted)["verdict"] != "pass"
    assert baselines(flags="--baseline-heights normal", anomaly=tilted)["verdict"] == "incomplete"
    assert "Only 2" in baselines(flags="--baseline-heights normal", levelled="AB")["error"]


def test_baselines_of_unknown_sessions_cannot_pass(baselines):
    report = baselines(heading="remark")
    assert (report["verdict"], report["checks"]["gnss.sessions"]["status"]) == ("incomplete", "not_checked")


def test_a_bad_set_up_fails_across_sessions_only(baselines):
    checks = baselines(blunder=0.3)["checks"]
    assert (checks["gnss.synchronous"]["status"], checks["gnss.asynchronous"]["status"]) == ("pass", "fail")


def test_a_bad_known_point_fails_the_constraint(baselines):
    checks = baselines(moved=0.4)["checks"]
    assert (checks["gnss.residual"]["status"], checks["gnss.constraint"]["status"]) == ("pass", "fail")


def test_the_dynadjust_network(command, data):
    folder = data("control/dynadjust-gnss")
    report = command("control gnss", *sorted(folder.glob("*.xml")))
    printed = (folder / "gnss.simult.adj.expected").read_text().partition("Adjusted Coordinates")[2]
    rows = [line.split() for line in printed.splitlines() if " FFF " in line]
    heights = {point["name"]: point["sd_height"] for point in report["network"]["points"]}
    assert (len(rows), report["network"]["redundancy"]) == (43, 288)
    assert report["network"]["sigma0"] ** 2 * 288 == pytest.approx(335.45, abs=0.01)
    for row in rows:
        assert report["gnss"]["geocentric"][row[0]] == pytest.approx(list(map(float, row[6:9])), abs=0.002)
        assert heights[row[0]] / report["network"]["sigma0"] == pytest.approx(float(row[11]), abs=1e-4)


def test_exchange_files(command, data):
    folder = data("control/gnss-exchange")
    report = command("control gnss --order fourth", folder / "tbc_3vectors.asc")
    assert (len(report["network"]["points"]), report["verdict"]) == (4, "fail")
    assert [id for id, check in report["checks"].items() if check["status"] == "fail"] == ["gnss.sessions"]
    base, rover = command("control gnss", folder / "45051980_rnx2rtkp.pos")["gnss"]["geocentric"].values()
    assert np.linalg.norm(np.subtract(rover, base)) == pytest.approx(np.hypot(1952.7322, 13463.4863), abs=1e-4)
    assert "not a fixed solution" in command("control gnss", folder / "45051980.pos")["error"]


@pytest.mark.parametrize(
    ("second", "failed"),
    [("100.01,200,10.01", set()), ("100.09,200,10", {"rtk.plan"}), ("100,200,10", {"rtk.occupations"})],
)
def test_rtk_points(command, write, second, failed):
    points = write(f"name,east,north,height\nT1,100,200,10\nT1,{second}\nK1,0.01,0,5\nK2,900,0.02,5")
    known = write("name,east,north,height\nK1,0,0,5\nK2,900,0,5", "known.csv")
    checks = command("control gnss --order mapping", points, "--known", known)["checks"]
    assert {id for id, check in checks.items() if check["status"] == "fail"} == failed
    assert checks["rtk.check"]["value"] == pytest.approx(0.02)


@pytest.fixture
def fit(command, write):
    def run(anomaly, *flags, width=6000):
        random = np.random.default_rng(8)
        plan = np.vstack([random.uniform(0, 1, (36, 2)), [[0, 0], [1, 0], [0, 1], [1, 1]]]) * (6000, width)
        normal = random.uniform(50, 90, 40)
        measured = normal + anomaly(*plan.T / 1000) + random.normal(0, 0.003, 40)
        rows = [f"G{n},{500_000 + e},{4_100_000 + north},{measured[n]}" for n, (e, north) in enumerate(plan)]
        known = write("\n".join(["name,height", *(f"G{n},{normal[n]}" for n in range(18, 40))]), "known.csv")
        points = write("\n".join(["name,east,north,ellipsoidal height", *rows]))
        report = command("control heights --crs EPSG:4548 --check G18,G19,G20", points, "--known", known, *flags)
        return report, np.abs([point["height"] for point in report["points"]] - normal).max()

    return run


@pytest.mark.parametrize(
    ("anomaly", "width", "model"),
    [
        (lambda x, y: -8 + 0.03 * x - 0.02 * y, 6000, "plane"),
        (lambda x, y: -8 + 0.03 * x + 0.004 * x * y - 0.003 * y**2, 6000, "quadric"),
        (lambda x, y: -8 + 0.01 * x**2, 60, "strip curve"),
    ],
)
def test_cross_validation_chooses_the_true_model(fit, anomaly, width, model):
    report, worst = fit(anomaly, width=width)
    assert (report["fit"]["model"], report["verdict"]) == (model, "pass")
    assert worst < 0.012


def test_a_geoid_grid_takes_out_what_no_polynomial_can(fit, tmp_path):
    def wave(x, y):
        return 0.2 * np.sin(1.5 * x) * np.cos(y)

    longitude, latitude = np.meshgrid(116.9 + 0.001 * (np.arange(300) + 0.5), 37.2 - 0.001 * (np.arange(300) + 0.5))
    east, north = Transformer.from_crs(4490, 4548, always_xy=True).transform(longitude, latitude)
    place = {"crs": "EPSG:4490", "transform": rasterio.Affine(0.001, 0, 116.9, 0, -0.001, 37.2), "dtype": "float32"}
    with rasterio.open(tmp_path / "大地 geoid.gtx", "w", "GTX", 300, 300, 1, **place) as geoid:
        geoid.write(wave(east / 1000 - 500, north / 1000 - 4100), 1)
    assert fit(wave)[0]["verdict"] == "fail"
    assert fit(wave, "--geoid", tmp_path / "大地 geoid.gtx")[1] < 0.012

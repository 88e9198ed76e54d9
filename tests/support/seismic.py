"""Simulated traces, and the public seismic records beside their providers' values."""

import gzip
import json

import numpy as np

from adapters.simulators import ground
from kps.common.timing import SECOND
from kps.seismic.common.instruments import instruments
from kps.seismic.common.traces import G, Kind, Trace
from kps.seismic.motion.analysis import motion
from sib import ReadOptions, read

EPOCH = 1_700_000_000 * SECOND


def trace(values, rate_hz=100, code="XX.A..HNZ", start=EPOCH, **more):
    micros = start + np.rint(np.arange(len(values)) * SECOND / rate_hz).astype(np.int64)
    more = {"vertical": code.endswith("Z"), **more}
    return Trace(code=code, micros=micros, values=np.array(values, float), rate_hz=rate_hz, **more)


def simulated(magnitude, km, rate_hz=100, noise=1e-4, before_s=20, after_s=60, seed=1):
    """Rows of Z, N and E, and the seconds from their start to the P wave."""
    rows = ground.earthquake(magnitude, km, rate_hz, after_s, seed)
    rows = np.pad(rows, ((0, 0), (round(before_s * rate_hz), 0)))
    rows += np.random.default_rng(seed).normal(0, noise, rows.shape)
    return rows, before_s + np.hypot(km, ground.DEPTH_KM) / ground.P_KM_S


def three(rows, rate_hz=100, **more):
    return [trace(r, rate_hz, f"XX.A..HN{d}", **more) for r, d in zip(rows, "ZNE", strict=True)]


def recordings(paths, **options):
    paths = tuple(paths)
    assert paths
    return [read(path, ReadOptions(others=paths, **options)) for path in paths]


def analysed(paths, periods, **options):
    periods = ",".join(map(str, periods))
    return [each.values for each in motion(recordings(paths), periods=periods, **options)]


def worst(found, expected):
    return float(np.max(np.abs(np.asarray(found) / np.asarray(expected) - 1)))


def provider_errors(folder):
    """The worst relative difference from each provider's values."""
    checks = (_itaca, _esm, _knet, _peer, _cesmd)
    pairs = [pair for check in checks for pair in check(folder)]
    return {name: max(error for key, error in pairs if key == name) for name, _ in pairs}


def _itaca(folder):
    for station in sorted((folder / "itaca_laquila_2009").iterdir()):
        paths = sorted(station.glob("*.acc"))
        tables = [np.loadtxt(str(path).replace(".cor.acc", ".rs"), skiprows=1) for path in paths]
        long = tables[0][:, 0] >= 0.1
        (found,) = analysed(paths, tables[0][long, 0])
        for each, table in zip(found["components"], tables, strict=True):
            yield "ITACA PGA", worst(each["pga"], table[table[:, 0] == 0, 2])
            yield "ITACA PGV", worst(each["pgv"], np.abs(table[table[:, 0] == -1, 2]))
            yield "ITACA PSA", worst(each["psa"], table[long, 2])


def _header_value(path, key):
    return abs(float(next(x for x in path.read_text().splitlines() if key in x).split()[-1])) / 100


def _esm(folder):
    for path in sorted(folder.glob("esm_*/*.ACC.*.ASC")):
        (found,) = analysed([path], [1], processed=True)
        yield "ESM PGA", worst(found["components"][0]["pga"], _header_value(path, "PGA_CM/S^2"))


def _knet(folder):
    for path in sorted(folder.glob("knet_2018/*")):
        (found,) = analysed([path], [1], processed=True)
        pga = round(found["components"][0]["pga"], 5)  # the header's precision
        yield "K-NET PGA", worst(pga, _header_value(path, "Max. Acc."))


def _peer(folder):
    with gzip.open(folder / "peer_nga_west2/peer_nga_west2.json.gz") as file:
        (said,) = (each for each in json.load(file) if each["rsn"] == 8883)
    periods, paths = (
        np.array(said["period"]),
        [folder / "peer_nga_west2" / n for n in said["fnames"]],
    )
    for spectra in said["spectra"]:
        (found,) = analysed(paths, periods[periods >= 0.1], damping=spectra["damping"])
        ours = {
            "rotd50": found["rotd50"],
            "h1": found["components"][0],
            "h2": found["components"][1],
        }
        for key in ours.keys() & spectra.keys():
            error = worst(ours[key]["psa"] / G, np.array(spectra[key])[periods >= 0.1])
            yield "PEER RotD50" if key == "rotd50" else "PEER PSA", error


def _cesmd(folder):
    path = folder / "cesmd_willow_creek_2012/CE89146.V2"
    lines = path.with_suffix(".V3").read_text().splitlines()

    def array(first):
        return [float(x[at : at + 10]) for x in lines[first:][:10] for at in range(0, 80, 10)][:78]

    starts = [at + 1 for at, line in enumerate(lines) if line.startswith("Damping =")]
    (found,) = analysed([path], array(starts[0] - 28))
    peaks = [x.split()[3] for x in path.read_text().splitlines() if x.startswith("Peak acc")]
    for each, first, peak in zip(found["components"], starts, peaks, strict=True):
        yield "CESMD PGA", worst(round(100 * each["pga"], 3), abs(float(peak)))
        yield "CESMD SA", worst(each["sa"] / G, array(first + 26))


def picked_records(folder):
    """Each labelled record's set, its traces, and its analyst's P pick."""
    import obspy

    for path in sorted(folder.glob("picks_ncedc/*.npz")):
        held = np.load(path)
        traces = three(held["data"].T[::-1], kind=Kind.COUNTS)
        yield "NCEDC", traces, int(traces[0].micros[held["itp"]])
    for name in ("ipoc", "isnet"):
        paths, picks = sorted(folder.glob(f"picks_{name}*/*.sac")), {}
        for path in paths:
            stats = obspy.read(path, headonly=True, round_sampling_interval=False)[0].stats
            if "a" in stats.sac and stats.channel.endswith("Z"):
                seconds = stats.starttime.timestamp + float(stats.sac.a) - float(stats.sac.b)
                picks[stats.station] = round(seconds * SECOND)
        for each in instruments(recordings(paths)):
            yield name.upper(), each.traces, picks[each.code.split(".")[1]]


def cut_at_random(traces, pick, random):
    start = pick - round(random.uniform(3, 25) * SECOND)
    return [each.between(start, pick + 60 * SECOND) for each in traces]

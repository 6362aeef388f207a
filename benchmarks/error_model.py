"""Check the coded link's chance of loss against Sionna's link-level simulations of 5G's LDPC code.

pip install --no-deps sionna==1.2.1   # only its data files are read
python benchmarks/error_model.py

Each curve is one MCS of table 5.1.3.1-2 and one size of block, on a flat channel. It is usable if
two neighbouring points, neither of them 0, lie on both sides of the share of errors.
"""

import argparse
import json
from importlib.metadata import PackageNotFoundError, distribution

import numpy as np
from scipy.optimize import brentq

from fdmc_gym.link.coded import EFFICIENCY, blocks_of
from fdmc_gym.link.shannon import RateCurve

TABLE = "sionna/sys/bler_tables/PDSCH_table2.json"
GAP_DB, LEAST_BITS = 2.0, 100


def simulated_curves():
    """The MCS, the block's bits, the SNRs in dB and the shares of errors."""
    try:
        path = distribution("sionna").locate_file(TABLE)
    except PackageNotFoundError:
        raise SystemExit("Sionna is not installed: pip install --no-deps sionna==1.2.1") from None
    for mcs, curves in json.loads(path.read_text())["category"]["1"]["index"]["2"]["MCS"].items():
        for bits, curve in curves["CBS"].items():
            yield int(mcs), int(bits), np.array(curves["SNR_db"]), np.array(curve["BLER"])


def simulated_snr_db(snr_db, errors, share):
    """Where the curve last falls through that share, with its logarithm taken as straight."""
    above = np.flatnonzero(errors >= share)
    if not len(above) or above[-1] + 1 == len(errors) or errors[above[-1] + 1] == 0:
        return None
    pair = [above[-1] + 1, above[-1]]
    return np.interp(np.log(share), np.log(errors[pair]), snr_db[pair])


def modelled_snr_db(mcs, bits, share, gap_db):
    def excess(snr_db):
        rate = RateCurve.of(gap_db, 0.0).rate(np.array([10 ** (snr_db / 10)]))
        one = np.zeros(1, int), np.ones(1), rate, np.array([mcs]), bits / EFFICIENCY[mcs]
        return blocks_of(*one).error_probability[0] - share

    return brentq(excess, -20, 60) if excess(60) < 0 else np.inf


def differences_db(all_curves, share, gap_db, sizes):
    """The model's SNR less the simulation's for each usable curve, and the number of curves."""
    curves = [curve for curve in all_curves if curve[1] in sizes]
    found = [(mcs, bits, simulated_snr_db(*curve, share)) for mcs, bits, *curve in curves]
    usable = [(mcs, bits, snr_db) for mcs, bits, snr_db in found if snr_db is not None]
    return np.array([modelled_snr_db(m, b, share, gap_db) - s for m, b, s in usable]), len(curves)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    curves = list(simulated_curves())[:: 7 if parser.parse_args().tiny else 1]
    print("| bits | gap, dB | errors | usable curves | mean | mean size | worst | out of reach |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    long, short = range(LEAST_BITS, 10**6), range(LEAST_BITS)
    for sizes, gap_db, share in (
        *((long, GAP_DB, share) for share in (0.5, 0.1, 0.01)),
        (long, 0.0, 0.1),
        (short, GAP_DB, 0.1),
    ):
        every, count = differences_db(curves, share, gap_db, sizes)
        off = every[np.isfinite(every)]
        print(
            f"| {'from' if sizes is long else 'under'} {LEAST_BITS} | {gap_db:g} | {share:.0%} "
            f"| {len(every)} of {count} | {off.mean():+.2f} | {np.abs(off).mean():.2f} "
            f"| {off[np.abs(off).argmax()]:+.2f} | {len(every) - len(off)} |"
        )

"""The PDG codes of UrQMD's species, which it numbers anew from version 3.5 on."""

from __future__ import annotations

from functools import cache

import numpy as np

# For each ityp in turn, its multiplet from the lowest isospin up; 0 where the PDG has no code.
_NUCLEONS = """
    2112 2212; 12112 12212; 1214 2124; 22112 22212; 32112 32212; 2116 2216; 12116 12216;
    21214 22124; 42112 42212; 31214 32124; 0 0; 0 0; 0 0; 1218 2128; 0 0; 0 0;
"""
_DELTAS = """
    1114 2114 2214 2224; 31114 32114 32214 32224; 1112 1212 2122 2222; 11114 12114 12214 12224;
    11112 11212 12122 12222; 1116 1216 2126 2226; 21112 21212 22122 22222;
    21114 22114 22214 22224; 11116 11216 12126 12226; 1118 2118 2218 2228;
"""
_HYPERONS = """
    3122; 13122; 3124; 23122; 33122; 13124; 43122; 53122; 3126; 13126; 23124; 3128; 23126;
    3112 3212 3222; 3114 3214 3224; 13112 13212 13222; 13114 13214 13224; 23112 23212 23222;
    3116 3216 3226; 13116 13216 13226; 23114 23214 23224; 3118 3218 3228;
    3312 3322; 3314 3324; 203312 203322; 13314 13324; 103316 103326; 203316 203326; 3334
"""
_BOSONS = """
    22; -211 111 211; 221; 223; -213 113 213; 9010221; 311 321; 331; 313 323; 333;
    10311 10321; -9000211 9000111 9000211; 10221; 10313 10323; -20213 20113 20213; 20223; 20333;
    315 325; -215 115 215; 225; 335; 20313 20323; -10213 10113 10213; 10223; 10333;
    100313 100323; -100213 100113 100213; 100223; 100333; 30313 30323; -30213 30113 30213; 30223;
    337; 421 411; 423 413; 443; 10441; 100443; 431; 433
"""
#: The clusters of its coalescence, by ityp and twice the third component of the isospin.
CLUSTERS = {
    (200, 0): 1000010020,  # d
    (201, -1): 1000010030,  # t
    (202, 1): 1000020030,  # ³He
    (203, 0): 1000020040,  # ⁴He
    (211, 0): 1010010030,  # hypertriton
    (213, -1): 1010010040,  # hyperhydrogen 4
    # Dibaryons and a tribaryon of strangeness -2, with the codes that UniGen gives them.
    (220, 0): 1020000020,
    (221, 0): 1020000021,
    (222, 0): 1020000030,
}


def _codes(baryons: str) -> dict[tuple[int, int], int]:
    return {
        (ityp, 2 * k + 1 - len(multiplet.split())): int(code)
        for first, table in ((1, baryons), (100, _BOSONS))
        for ityp, multiplet in enumerate(table.split(";"), first)
        for k, code in enumerate(multiplet.split())
    }


#: In the same form, up to version 3.4.
CODES = _codes(_NUCLEONS + _DELTAS + _HYPERONS)
#: From 3.5 on, with seven more N*, seven more Δ, and the Λc.
NEW_CODES = _codes(f"{_NUCLEONS}{'0 0;' * 7}{_DELTAS}{'0 0 0 0;' * 7}{_HYPERONS}; 4122") | CLUSTERS

# Species that UrQMD does not propagate, such as PYTHIA's, have their PDG code plus this.
_FOREIGN = 1000
# The first value of twice the isospin that no species has.
_BEYOND_ISOSPINS = 4


@cache
def _table(is_renumbered: bool) -> np.ndarray:
    """Negative indices count from the ends, and are those of antiparticles."""
    table = np.full((2 * _FOREIGN + 1, 2 * _BEYOND_ISOSPINS + 1), np.nan)
    for (ityp, isospin), code in (NEW_CODES if is_renumbered else CODES).items():
        table[ityp, isospin], table[-ityp, -isospin] = code, -code
    return table


def pdg_codes(ityp: np.ndarray, isospin: np.ndarray, is_renumbered: bool) -> np.ndarray:
    """NaN for a pair that is none of UrQMD's."""
    is_foreign = np.abs(ityp) > _FOREIGN
    rows = np.where(is_foreign, 0, ityp).astype(int)
    columns = isospin.clip(-_BEYOND_ISOSPINS, _BEYOND_ISOSPINS).astype(int)
    own = _table(is_renumbered)[rows, columns]
    return np.where(is_foreign, ityp - np.sign(ityp) * _FOREIGN, own)

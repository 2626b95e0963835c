"""The PDG codes of UrQMD's species."""

from __future__ import annotations

import numpy as np

from ..species import by_code

# For each ityp in turn, its multiplet from the lowest isospin up; 0 where the PDG has no code.
_BARYONS = """
    2112 2212; 12112 12212; 1214 2124; 22112 22212; 32112 32212; 2116 2216; 12116 12216;
    21214 22124; 42112 42212; 31214 32124; 0 0; 0 0; 0 0; 1218 2128; 0 0; 0 0;
    1114 2114 2214 2224; 31114 32114 32214 32224; 1112 1212 2122 2222; 11114 12114 12214 12224;
    11112 11212 12122 12222; 1116 1216 2126 2226; 21112 21212 22122 22222;
    21114 22114 22214 22224; 11116 11216 12126 12226; 1118 2118 2218 2228;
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
#: By ityp and twice the third component of the isospin.
CODES = {
    (ityp, 2 * k + 1 - len(multiplet.split())): int(code)
    for first, table in ((1, _BARYONS), (100, _BOSONS))
    for ityp, multiplet in enumerate(table.split(";"), first)
    for k, code in enumerate(multiplet.split())
}
# Species that UrQMD does not propagate, such as PYTHIA's, have their PDG code plus this.
_FOREIGN = 1000
# To pack a pair into one number.
_ISOSPINS = 16


def _pdg_code(packed: int) -> int:
    ityp, rest = divmod(packed + _ISOSPINS // 2, _ISOSPINS)
    sign = -1 if ityp < 0 else 1
    if abs(ityp) > _FOREIGN:
        return ityp - sign * _FOREIGN
    return sign * CODES.get((abs(ityp), sign * (rest - _ISOSPINS // 2)), 0)


def pdg_codes(ityp: np.ndarray, isospin: np.ndarray) -> np.ndarray:
    """0 for a pair that is none of UrQMD's. A negative ``ityp`` is an antiparticle."""
    return by_code(_pdg_code, ityp * _ISOSPINS + np.clip(isospin, -4, 4))

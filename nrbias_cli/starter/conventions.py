"""How the big public surveys name their design columns, and how they make their replicates.

Every name is a regular expression for a whole column name, in any case. Where a field has several,
they are separated by spaces, and the preferred one comes first.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class ReplicateConvention:
    prefix: str
    counts: tuple[int, ...]
    """The numbers of replicates for which the type is known."""
    type: str
    rho: float | None = None


@dataclass(frozen=True)
class Convention:
    """One survey's names for its design columns.

    A file follows the convention if it has one of the weights, and one of the `marks` if any are
    given.
    """

    survey: str
    weights: str
    """The weights that are adjusted for nonresponse or calibrated."""
    base_weights: str = ""
    strata: str = ""
    psu: str = ""
    replications: tuple[ReplicateConvention, ...] = ()
    others: str = ""
    """Ids, parts of weights and further design columns, none of which is a survey variable."""
    marks: str = ""
    """Columns that tell the survey, where the name of its weight does not."""
    designs_vary: bool = False
    """Whether the survey's files have columns of strata and PSUs even if the sample used none."""
    note: str = ""
    """A remark for the draft, on the weight."""


def _sdr(prefix: str, *counts: int) -> tuple[ReplicateConvention, ...]:
    return (ReplicateConvention(prefix, counts, "sdr"),)


def _fay(prefix: str, rho: float, *counts: int) -> tuple[ReplicateConvention, ...]:
    return (ReplicateConvention(prefix, counts, "fay", rho),)


CONVENTIONS = (
    Convention("the ACS", "pwgtp wgtp", replications=_sdr("p?wgtp", 80), others="sporder"),
    Convention(
        "IPUMS",
        "perwt asecwt wtfinl wtsupp sampweight perweight wt06 hhwt asecwth hwtfinl hwtsupp slwt",
        replications=_sdr("repwtp?|rwt06_", 80, 160),
        others=r"repwtp? (cb)?serial pernum cpsid[pv]? sample nhis[hp]id asecflag hflag",
    ),
    Convention(
        "the CPS",
        "marsupwt pwwgt0 pwsswgt pwcmpwgt a_fnlwgt hsup_wgt hwhhwgt",
        replications=_sdr("pwwgt|repwgt", 160),
        others="hrhhid2? p?h_seq pppos peridnum pulineno a_lineno",
    ),
    Convention("the ATUS", "tufinlwgt tufnwgtp", replications=_sdr("finlwgt", 160)),
    Convention(
        "the AHS", "weight", replications=_sdr("repweight", 160), marks="control", others="control"
    ),
    Convention(
        "the Household Pulse Survey",
        "pweight hweight",
        replications=_sdr("[ph]weight", 80),
        marks="scram",
        others="scram",
    ),
    Convention(
        "the SIPP",
        "wpfinwgt whfnwgt",
        strata="gvarstr",
        psu="ghlfsam",
        replications=_fay("repwgt", 0.5, 108, 120, 240),
        others="ssuid e?p*num shhadid",
    ),
    Convention(
        "the Consumer Expenditure Survey",
        "finlwt21",
        replications=(ReplicateConvention("wtrep", (44,), "brr"),),
        others="newid",
    ),
    Convention(
        "NHANES",
        r"wtint(\dyr|prp) wtmec(\dyr|prp) wt(s[a-z]+|dr[a-z0-9]+|ph)(\dyr|prp)? wtpf[a-z]+6",
        strata="sdmvstra sdpstra6",
        psu="sdmvpsu sdppsu6",
        replications=_fay("wtp[qx]rp", 0.3, 52),
        others="sddsrvyr",
        marks="seqn sdmv.* sdp.*6 wtint.* wtmec.*",
    ),
    Convention(
        "the NHIS",
        "wtfa(_s?[ac])? wtfa_(fam|hh)",
        base_weights="wtia(_s?[ac]|_hh)?",
        strata="pstrat strat_p",
        psu="ppsu psu_p",
        others="hhx fmx fpx",
    ),
    Convention(
        "the BRFSS",
        "x?_?llcpwt x?_?finalwt",
        base_weights="x?_?wt2rake",
        strata="x?_?ststr",
        psu="x?_psu",
        others="seqno x?_(strwt|rawrake|llcpwt2|cllcpwt|dualuse|dualcor)",
        marks="x?_?ststr x?_?llcpwt x?_finalwt",
    ),
    Convention(
        "MEPS",
        r"perwt\d\d[fp] longwt famwt\d\d[fc] saqwt\d\df",
        strata=r"varstr\d*",
        psu=r"varpsu\d*",
        others="duid pid dupersid",
    ),
    Convention("the NSDUH", r"analwt\d?(_c)?", strata="vestr(_c)?", psu="verep"),
    Convention(
        "the NSFG",
        r"wgt\d{4}_\d{4} wgtq\d+q\d+ finalwgt\d*",
        strata="vest sest",
        psu="vecl secu",
        marks=r"vecl secu wgt\d{4}_\d{4}",
    ),
    Convention(
        "HINTS", "person_finwt0", replications=(ReplicateConvention("person_finwt", (50,), "jk1"),)
    ),
    Convention("CHIS", "rakedw0", replications=(ReplicateConvention("rakedw", (80,), "jk2"),)),
    Convention("the HRS", r"r\d+wtresp", strata="raestrat", psu="raehsamp"),
    Convention(
        "the DHS",
        "v005 mv005 hv005",
        strata="[hm]?v022 [hm]?v023",
        psu="[hm]?v021 [hm]?v001",
        others="[hm]?v00[0-4] hv028 d005 hhid hvidx [bm]idx",
        note="The DHS stores weights times 1,000,000, which changes no mean or share.",
    ),
    Convention(
        "MICS",
        "wmweight mnweight chweight fsweight hhweight",
        strata="stratum",
        psu="psu hh1 wm1",
        others="hh[12] wm[123] uf[123] ln hl1",
        marks="hh1 wm1",
    ),
    Convention(
        "EU-SILC",
        "db090 rb050 pb040",
        base_weights="db080",
        strata="db050",
        psu="db060 db030",
        others="[dhpr]b030 [pr]x030 rb040 db06[02] db07[05] db095 rb06[0-4] pb0[5-8]0",
    ),
    Convention(
        "the ESS",
        "pspwght anweight",
        base_weights="dweight",
        others="pweight domain essround edition",
        marks="pspwght anweight essround cntry",
    ),
    Convention(
        "PISA",
        "w_fstuwt w_fschwt w_schgrnrabwt",
        strata="wvarstrr",
        replications=_fay("w_fsturwt|w_fstr", 0.5, 80),
        others="senwt unit cnt(stu|sch|ry)id stidstd",
    ),
    Convention(
        "TALIS", "tchwgt", replications=_fay("trwgt", 0.5, 100), marks="trwgt1", others="id[a-z]+"
    ),
    Convention(
        "TIMSS, PIRLS and the other IEA studies",
        "totwgt[stc]? houwgt senwgt[stc]? matwgt sciwgt tchwgt schwgt",
        strata="jkzone[stc]?",
        psu="jkrep[stc]? jkindic",
        others=r"id[a-z]+ wgt(fac|adj)\d[a-z]?",
        marks="jkzone[stc]? idstud idschool",
    ),
    Convention(
        "PIAAC",
        "spfwt0",
        strata="varstrat",
        psu="varunit",
        others="seqid vemethodn? vefayfac venreps",
    ),
    Convention(
        "NAEP",
        "origwt",
        strata="repgrp1",
        psu="jkunit",
        replications=(ReplicateConvention("srwt", (62,), "jk2"),),
    ),
    Convention(
        "the HSLS",
        r"w\dstudent w\dparent w\dw\d(w\d)*stu",
        replications=(ReplicateConvention(r"w\d[a-z0-9]+", (200,), "brr"),),
    ),
    Convention("the ELS", "bystuwt f1qwt f1pnlwt f2qwt"),
    Convention(
        "the ECLS-K",
        r"w\d+[cp]\w*0 c\d+[cp]w0",
        strata=r"w\d+[cp]\w*str c\d+\w*str",
        psu=r"w\d+[cp]\w*psu c\d+\w*psu",
        replications=(ReplicateConvention(r"w\d+[cp]\w*|c\d+[cp]w", (80, 90), "jk2"),),
        marks=r"childid w1c0 c1cw0",
    ),
    Convention("the NHES", "fpwt fewt fawt", strata="[pea]stratum", psu="[pea]psu"),
    Convention("NPSAS", "wta000", replications=(ReplicateConvention("wta", (200,), "bootstrap"),)),
    Convention(
        "the GSS",
        r"wtssps(_\w+)? wtssnrps(_\w+)? wtssnr(_\w+)?",
        base_weights=r"wtssall(_\w+)? wtss",
        strata=r"vstrat(_\w+)?",
        psu=r"vpsu(_\w+)?",
        others="oversamp formwt sampcode sample",
    ),
    Convention(
        "the ANES",
        "v200010a v200010b v240107a v240107b v160101 v160102 vcf0009z vcf0009x",
        strata="v200010d v240107d v160201",
        psu="v200010c v240107c v160202",
        others=r"v(16|20|24)0001(_orig)? v20001\d[a-d] v24010\d[a-d] v16010[12][fw] vcf0006a?",
    ),
    Convention(
        "RECS",
        "nweight",
        replications=(
            *_fay("brrwt|brr_weight_", 0.5, 96, 244),
            ReplicateConvention("nweight", (60,), "jk1"),
        ),
        others="doeid",
    ),
    Convention("the World Values Survey", "s017 w_weight", marks="s00[1-3] a_wave b_country"),
    Convention("the SOEP", "[a-z]*phrf [a-z]*hhrf"),
    Convention(
        "the api data of R's survey package",
        "",
        base_weights="pw",
        strata="stype",
        psu="dnum",
        others="cds [sdc]num [sd]?name",
        marks="stype dnum snum",
        designs_vary=True,
    ),
)


def named(patterns: str, names: Collection[str]) -> list[str]:
    """The names that match, in the order of the patterns."""
    matches = (n for p in patterns.split() for n in names if re.fullmatch(p, n, re.IGNORECASE))
    return list(dict.fromkeys(matches))


def conventions_of(names: Collection[str]) -> list[Convention]:
    """The conventions that a file with these columns follows."""
    return [
        convention
        for convention in CONVENTIONS
        if named(f"{convention.base_weights} {convention.weights}", names)
        and (not convention.marks or named(convention.marks, names))
    ]

"""How a blind verdict is judged, and how the benchmarks print their tallies."""

from collections import Counter
from statistics import fmean

REFUSALS = ("none", "unknown", "no answer", "crash")
OUTCOMES = ("right", "off rate", "declined", "wrong")
RATE_TOLERANCE = 0.05


def found_rate(verdict):
    return (verdict.get("signal") or {}).get("symbol_rate") or 0


def judged(verdict, accepted_names, symbol_rate):
    """The verdict with its `outcome`. OOK's rate is not checked, as a line code blurs it."""
    # Where it finds no signal, the command may exit with an error and print no verdict.
    name = "none" if verdict["modulation"] == "no answer" else verdict["modulation"]
    if name not in accepted_names:
        return {**verdict, "outcome": "declined" if name in REFUSALS else "wrong"}
    is_exempt = not symbol_rate or name == "OOK"
    is_right = is_exempt or abs(found_rate(verdict) / symbol_rate - 1) <= RATE_TOLERANCE
    return {**verdict, "outcome": "right" if is_right else "off rate"}


def described(verdict):
    probability, rate = verdict.get("probability"), found_rate(verdict)
    text = verdict["modulation"] + (f" {probability:.3f}" if probability is not None else "")
    text += f" at {rate:.0f} Bd" if rate and verdict["modulation"] not in REFUSALS else ""
    return text if verdict["outcome"] == "right" else f"**{text}** ({verdict['outcome']})"


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_tallies(title, groups):
    """`groups` maps a name to its cases, and a case maps each revision to its judged verdict."""
    print_heading(title, "revision", "cases", *OUTCOMES, "mean CPU", "most CPU")
    for name, cases in groups.items():
        for label in cases[0] if cases else ():
            counts = Counter(case[label]["outcome"] for case in cases)
            seconds = [case[label]["cpu"] for case in cases]
            times = f"{fmean(seconds):.2f} s", f"{max(seconds):.2f} s"
            print_row(name, label, len(cases), *(counts[each] for each in OUTCOMES), *times)

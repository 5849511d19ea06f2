"""The report's words and numbers: all that a result still has when it is read from its folder."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from autocalib.estimation.observability import Estimate
from autocalib.estimation.terms import TermGain
from autocalib.report.markup import MISSING, Content, Markup, badge, card, cards, section, size, table, tag
from autocalib.results.calibration import Calibration
from autocalib.results.figures import STAGES, repeatability_unit, unit_of, with_sigma

_HEADLINES = {
    "pass": "Pass: ready to use",
    "warn": "Warn: read this before you use it",
    "fail": "Fail: do not use this calibration",
}
_PROVENANCE = {
    "created": "Solved",
    "recording": "Recording",
    "recording_sha256": "Its SHA-256",
    "postures": "Postures",
    "autocalib": "autocalib",
}
_MOST_TILES = 4


def verdict_banner(result: Calibration) -> Markup:
    """Return the verdict, its reasons, and what to do next."""
    return tag(
        "header",
        tag("h1", _HEADLINES[result.verdict]),
        tag("ul", (tag("li", reason) for reason in result.reasons)),
        tag("h2", "What to do next"),
        tag("ul", (tag("li", step) for step in _next_steps(result))),
        class_=f"verdict {result.verdict}",
    )


def _next_steps(result: Calibration) -> Iterator[Content]:
    if result.verdict == "fail":
        yield "Cure the first reason above, and calibrate again: the others often follow from it."
        yield "Keep the calibration that the robot has. The figures below only help to find the cause."
        return
    if result.verdict == "warn":
        yield "Cure what is listed above and calibrate again, unless your task can live with it."
    outputs = ["calibrated.urdf", *(["camera_info/"] if result.config.cameras else [])]
    outputs += ["controller.yaml"] if result.config.base else []
    yield [
        "After a live run, press Apply or call ",
        tag("code", "/calibrate/apply"),
        ". Otherwise give the robot what is beside this page: ",
        tag("code", ", ".join(outputs)),
        ".",
    ]
    if result.needs_joint_correction:
        yield [
            "Run the ",
            tag("code", "joint_corrector"),
            " node too: some joint errors do not fit in a URDF.",
        ]


def headline_tiles(result: Calibration) -> Markup | None:
    """Return the few figures that matter most, now and before."""
    tiles = []
    if result.hands:
        hand = max(result.hands, key=lambda hand: hand.sigma if math.isfinite(hand.sigma) else math.inf)
        lines = [f"{size(hand.miss, 'm')} off, held out"] if hand.miss is not None else []
        lines.append(f"moved by {size(hand.correction, 'm')}")
        sigma = tag("b", f"σ {size(hand.sigma, 'm')}")
        tiles.append(card(f"place of {hand.target}", sigma, [tag("div", line) for line in lines]))
    stage = "held_out" if "held_out" in result.errors else "fitted"
    errors = result.errors.get(stage, {})
    for figure, value in sorted(errors.items(), key=lambda item: item[0] not in ("pixel_rms", "point_rms")):
        title, unit = f"{figure.removesuffix('_rms')} error, {STAGES[stage]}", unit_of(figure)
        before = size(result.errors.get("before", {}).get(figure, math.nan), unit)
        tiles.append(card(title, tag("b", size(value, unit)), f"{before} before"))
    return cards(tiles[:_MOST_TILES], "tiles")


def accuracy_sections(result: Calibration) -> Iterator[Markup | None]:
    """Yield the errors at the end effector and in each quantity, and the notes."""
    hands = (
        [
            f"{h.target} from {h.sensor}",
            *(
                size(v, "m")
                for v in (h.correction, h.miss, h.sigma, h.worst_sigma, h.extrapolated_sigma, h.repeatability)
            ),
        ]
        for h in result.hands
    )
    yield section(
        "Error at the end effector",
        "Where a sensor places a target, as RMS, and how far the calibration moved that place. "
        "σ is how uncertain it still is where the robot has been, with what the config leaves out; "
        "elsewhere in the joints' ranges it is an extrapolation. The held-out error also has the robot's "
        "repeatability and the sensor's noise; a camera sees only its sideways part.",
        table(["", "moved by", "held out now", "σ now", "worst σ", "σ elsewhere", "repeats to"], hands, 6),
    )
    stages = [stage for stage in STAGES if stage in result.errors]
    errors = (
        [
            figure.removesuffix("_rms"),
            *(size(result.errors[stage].get(figure, math.nan), unit_of(figure)) for stage in stages),
        ]
        for figure in result.errors.get("fitted", {})
    )
    yield section(
        "Errors of the measurements",
        "RMS of the error vectors' lengths. Held-out errors come from fits that did not see the posture. "
        "The last columns predict each half of the visited region from the other half.",
        table(["", *(STAGES[stage] for stage in stages)], errors, len(stages)),
    )
    yield section(
        "Notes", "", tag("ul", (tag("li", note) for note in result.notes)) if result.notes else None
    )


def repeatability_section(result: Calibration) -> Markup | None:
    """Return how far each joint stands from its model, anew in each posture."""
    largest = max((sigma for sigma in result.repeatability.values() if math.isfinite(sigma)), default=0.0)

    def row(name: str, sigma: float) -> list[Content]:
        bar = (
            tag("div", class_="bar c0", style=f"width:{100 * sigma / largest:.1f}%")
            if 0 < sigma <= largest
            else None
        )
        return [name, size(sigma, repeatability_unit(result, name)), tag("div", bar, class_="bars")]

    return section(
        "Repeatability",
        "The σ of each joint's error that is new in each posture. No calibration removes it. Where the "
        "recording cannot tell joints apart, they share one figure.",
        table(["", "σ", ""], (row(*entry) for entry in result.repeatability.items()), 1),
    )


def terms_section(result: Calibration) -> Markup | None:
    """Return the held-out error with and without each joint term."""
    sizes = [rms for gain in result.terms for rms in (gain.rms_with, gain.rms_without) if math.isfinite(rms)]
    longest = max(sizes, default=0.0)

    def row(gain: TermGain) -> list[Content]:
        pairs = (gain.rms_without, "c1"), (gain.rms_with, "c0")
        bars = (
            tag("div", class_=f"bar {style}", style=f"width:{100 * (rms / longest):.1f}%")
            for rms, style in pairs
            if 0 < rms <= longest
        )
        figures = (tag("span", size(rms, gain.unit), class_=style) for rms, style in pairs)
        return [gain.term, *figures, tag("div", bars, class_="bars"), "used" if gain.chosen else "not used"]

    return section(
        "What each joint term bought",
        "The held-out error without each term and with it, all other terms being as chosen.",
        table(["", "without", "with", "", ""], map(row, result.terms), 2),
    )


def values_section(result: Calibration) -> Markup | None:
    """Return every value ± σ: by sensor and target, and for joints by term."""
    groups: dict[str, list[tuple[str, str, Estimate]]] = {}
    for item in result.rig.parameters.items:
        estimate = result.parameters.get(item.name)
        if estimate is not None and not (item.of_joint and estimate.status == "fixed"):
            title, label = (
                (f"Joints: {item.label}", item.owner) if item.of_joint else (item.owner, item.label)
            )
            groups.setdefault(title, []).append((label, item.name, estimate))
    return section(
        "Values",
        "dx to rz correct a first guess of a pose, in its own frame. A weak value leans on its prior or is "
        "too vague to use alone, an undetermined one was not measured, and a fixed one was not asked for. "
        "A gauge value is held because no motion could reveal it, and no prediction depends on it.",
        cards((_value_card(title, estimates) for title, estimates in groups.items()), "columns"),
    )


def _value_card(title: str, estimates: list[tuple[str, str, Estimate]]) -> Markup:
    rows, doubts = [], dict[str, list[str]]()
    for label, name, estimate in estimates:
        value, sigma, unit = _rounded(estimate)
        guess = with_sigma(replace(estimate, value=estimate.initial, sigma=0))[0]
        rows.append(
            [
                tag("span", label, title=name),
                value,
                sigma,
                guess,
                unit,
                badge("gauge" if estimate.gauge else estimate.status),
            ]
        )
        like = f" Confounded with {', '.join(estimate.confounded_with)}." if estimate.confounded_with else ""
        if estimate.hint or like:
            doubts.setdefault(estimate.hint + like, []).append(label)
    hints = [tag("p", tag("b", ", ".join(names)), f": {doubt}") for doubt, names in doubts.items()]
    return card(title, table(["", "value", "± σ", "guess", "", ""], rows, 3), hints)


def _rounded(estimate: Estimate) -> tuple[str, str, str]:
    if estimate.status == "undetermined" or not math.isfinite(estimate.value + estimate.sigma):
        return MISSING, MISSING, with_sigma(replace(estimate, value=0, sigma=0))[2]
    if max(abs(estimate.value), estimate.sigma) > 1e9 or 0 < estimate.sigma < 1e-12:
        value, sigma = (
            with_sigma(replace(estimate, value=v, sigma=0)) for v in (estimate.value, estimate.sigma)
        )
        return value[0], sigma[0], value[2]
    return with_sigma(estimate)


def provenance_section(result: Calibration) -> Markup | None:
    """Return where the result came from."""
    known = result.provenance
    rows = [[label, str(known[key])] for key, label in _PROVENANCE.items() if known.get(key) is not None]
    if "fit_seconds" in result.timing:
        rows.append(["Time for the fit", f"{result.timing['fit_seconds']:.2f} s"])
    return section("Origin", "", table([], rows))

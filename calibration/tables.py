"""The results as Markdown, as docs/calibration.md holds them."""

from collections.abc import Iterable, Mapping, Sequence

from calibration.rates import Measured, Rate


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _family(rate: Rate | None) -> str:
    return f"{100 * rate.family:.0f} ({rate.studies})" if rate and rate.studies else ""


def _both(rate: Rate) -> str:
    return (
        f"{100 * rate.each:.1f} / {100 * rate.family:.1f} ({rate.studies})" if rate.studies else ""
    )


def rate_table(tests: Sequence[Measured]) -> str:
    header = "analysis, test, null hypothesis, no effect, by kind of study, further seeds, verdict"
    rows, above = [], ("", "")
    for test in tests:
        kinds = [f"{name} {_family(rate)}" for name, rate in test.by_null.items()]
        rows.append(
            (
                "" if test.analysis == above[0] else f"`{test.analysis}`",
                test.test if test.calibrated else f"*{test.test}*",
                "as above" if (test.analysis, test.null) == above else test.null,
                _both(test.first),
                ", ".join(kinds) if len(kinds) > 1 else "",
                _both(test.further) if test.needs_further else "",
                test.verdict,
                _family(test.power),
                _family(test.unadjusted),
            )
        )
        above = test.analysis, test.null
    return markdown([*header.split(", "), "power", "task, not adjusted"], rows)


def movement_table(rates: Mapping[str, Mapping[tuple[str, str], Rate]]) -> str:
    """`rates` are each analysis's `movement_rates`."""
    rows = [
        (f"`{name}`", test, *(_family(own.get((test, s))) for s in ("movement-papers", "movement")))
        for name, own in rates.items()
        for test in dict.fromkeys(test for test, _ in own)
    ]
    return markdown(("analysis", "test", "the paper's confounds", "the defaults"), rows)
